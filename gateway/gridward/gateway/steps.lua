-- The steps of a study or a fan-out, which are made and erased a few at a time.

local WINDOW = 16 -- A job's steps that are queued at once for one service. Each claim adds the next.

-- Makes the next step of a plan into a job, if there is one.
local function unfold(id, queue)
  local plan = key('job', id, 'plan', queue)
  local name, type, request = unpack(redis.call('LRANGE', plan, 0, 2))
  if not name then return end
  redis.call('LTRIM', plan, 3, -1)
  redis.call('HINCRBY', key('planned'), queue, -1)
  local step = id .. '.' .. (redis.call('LLEN', key('job', id, 'steps')) + 1)
  redis.call('RPUSH', key('job', id, 'steps'), step)
  redis.call('SET', key('job', step, 'request'), request)
  local owner, network, priority, trace = fields(id, 'owner', 'stage_network', 'priority', 'stage_trace')
  create(step, owner, type, queue, network, priority, trace, 'parent', id, 'name', name)
end

local function drop_plan(id)
  for _, queue in ipairs(redis.call('SMEMBERS', key('job', id, 'plan'))) do
    local steps = redis.call('LLEN', key('job', id, 'plan', queue)) / 3
    if steps > 0 then redis.call('HINCRBY', key('planned'), queue, -steps) end
    redis.call('UNLINK', key('job', id, 'plan', queue), key('job', id, 'plan'))
  end
end

local function drop_steps(id)
  drop_plan(id)
  if redis.call('EXISTS', key('job', id, 'steps')) == 1 then redis.call('RPUSH', key('trash'), id) end
end

local function erase(id)
  if is_open(id) then let_go(id, 'cancelled') end
  redis.call('UNLINK', key('job', id), key('job', id, 'request'), key('job', id, 'parts'),
    key('job', id, 'events'))
end

-- Erases some of the steps in the trash. Returns whether there may be more.
local function sweep(most)
  for _ = 1, most do
    local id = redis.call('LINDEX', key('trash'), 0)
    if not id then return false end
    local step = redis.call('RPOP', key('job', id, 'steps'))
    if step then
      drop_steps(step)
      erase(step)
    else
      redis.call('LPOP', key('trash'))
    end
  end
  return true
end
