-- A job's record, its progress, and its place among the owners who take turns.

local FORMAT = 2
local to_ring = {} -- The queues for which the caller must publish a Celery message, once each.

local function get(id, field) return redis.call('HGET', key('job', id), field) end
local function set(id, ...) redis.call('HSET', key('job', id), ...) end
local function fields(id, ...) return unpack(redis.call('HMGET', key('job', id), ...)) end
local function record(id) return redis.call('HGETALL', key('job', id)) end
local function root_of(id) return string.match(id, '^[^.]*') end
local function next_number() return redis.call('INCR', key('sequence')) end

local function is_open(id)
  local state = get(id, 'state')
  return state == 'queued' or state == 'running' or state == 'waiting'
end

-- The steps of a job that has ended are erased a few at a time. Until then they are only unwanted.
local function wanted(id) return is_open(root_of(id)) end
local function holds(id, lease) return get(id, 'lease') == lease and wanted(id) end

---- Progress

local function announce(id, part)
  if root_of(id) ~= id then return end -- Nobody watches a step.
  local state, fraction, message, start, stage = fields(id, 'state', 'fraction', 'message', 'start', 'stage')
  set(id, 'announced', fraction)
  redis.call('XADD', key('job', id, 'events'), '*', 'state', state, 'fraction', fraction,
    'message', message, 'start', start, 'stage', stage or '', 'part', part or '')
end

local advance

-- A stage is as far as its ended steps, and the shares of the others, have brought it.
local function follow_steps(id, gain, form, news)
  local steps, pending, underway, from, to = fields(id, 'stage', 'pending', 'underway', 'from', 'to')
  underway, from = math.max((underway or 0) + gain, 0), from or 0
  set(id, 'underway', underway)
  local ended = steps - pending
  local fraction = from + ((to or 1) - from) * math.min((ended + underway) / steps, 1)
  advance(id, fraction, string.format(form, ended, steps) .. news)
end

-- Watchers hear of each further hundredth, which bounds a job's events. A step counts for the most
-- that it has reached, so one that starts again does not take its parent back.
function advance(id, fraction, message)
  local before, announced, parent, name, counted = fields(id, 'message', 'announced', 'parent', 'name', 'counted')
  set(id, 'fraction', fraction, 'message', message)
  if parent then
    local gain = math.min(fraction, 1) - (counted or 0)
    if gain <= 0 then return end
    set(id, 'counted', math.min(fraction, 1))
    follow_steps(parent, gain, '%d of %d done; ', message == '' and name or name .. ': ' .. message)
  elseif (before == '' and message ~= '') or math.abs(fraction - announced) >= 0.01 then
    announce(id)
  end
end

---- Queues

-- The next turn goes to the owner with the fewest jobs running, and then to the longest unserved.
local function rank(queue, owner)
  if redis.call('EXISTS', key('ready', queue, owner)) == 0 then
    return redis.call('ZREM', key('turns', queue), owner)
  end
  local served = redis.call('HGET', key('served', queue), owner) or 0
  redis.call('ZADD', key('turns', queue), redis.call('SCARD', key('running', queue, owner)) * 1e12 + served, owner)
end

local function let_go(id, state)
  local queue, owner = fields(id, 'queue', 'owner')
  set(id, 'state', state, 'lease', '')
  redis.call('ZREM', key('leases'), id)
  redis.call('ZREM', key('queued', queue), id)
  redis.call('ZREM', key('ready', queue, owner), id)
  redis.call('SREM', key('running', queue, owner), id)
  rank(queue, owner)
end

-- Format 1 had neither an order nor a hold on the network.
local function upgrade(id)
  local format, owner, network, parent = fields(id, 'format', 'owner', 'network', 'parent')
  if format ~= '1' then return end
  set(id, 'format', FORMAT, 'priority', 0, 'order', next_number())
  if network ~= '' then hold_network(owner, network, '', root_of(id)) end
  if parent then upgrade(parent) end
end

local function line_up(id)
  local queue, owner, priority, order = fields(id, 'queue', 'owner', 'priority', 'order')
  redis.call('ZADD', key('ready', queue, owner), order - priority * 1e13, id)
  rank(queue, owner)
  announce(id)
  if redis.call('LLEN', 'gridward.' .. queue) < 100 then table.insert(to_ring, queue) end
end

-- A job that comes back keeps its place, ahead of those that came after it.
local function enqueue(id)
  upgrade(id)
  let_go(id, 'queued')
  line_up(id)
end

local function create(id, owner, type, queue, network, priority, trace, ...)
  set(id, 'format', FORMAT, 'id', id, 'owner', owner, 'type', type, 'queue', queue,
    'network', network, 'priority', priority, 'trace', trace, 'order', next_number(),
    'state', 'queued', 'submitted', at(0), 'tries', 0, 'start', 0, 'fraction', 0, 'message', '', ...)
  line_up(id)
end
