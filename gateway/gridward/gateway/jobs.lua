-- Every change to a job, each one atomic. ARGV[1] names the operation; store.py calls them.
--
--   queued -> running -> succeeded | failed | cancelled
--               |  \---> waiting (for its steps) -> queued
--               \------> queued (the lease lapsed, or the service was lost)
--
-- Keys, all under "gridward:":
--   job:ID             the record, a hash      job:ID:request    the request, less its network
--   job:ID:parts       the result, in parts    job:ID:events     what watchers read
--   job:ID:steps       the ids of its steps    job:ID:plan:QUEUE steps that are not yet jobs
--   job:ID:plan        those queues            job:ID:networks   the networks that it holds
--   jobs:OWNER         ids in order of submission       key:OWNER:KEY   an idempotency key's job
--   ready:QUEUE:OWNER  queued ids, in order    running:QUEUE:OWNER   running ids
--   turns:QUEUE        owners, in order        served:QUEUE      when each last had a turn
--   planned            steps in plans, by queue         claim:LEASE     the job that a claim gave
--   leases, deadlines, expiries: ids by when the reaper must act
--   trash              ids whose steps are still to be erased
--   queued:QUEUE       queued ids of format 1, which the reaper moves to `ready`
-- The other .lua files stand before this one in the script. networks.lua lists its own keys.
--
-- A step's id is its parent's, a dot and a number. No operation does more than a bounded amount of
-- work, since Redis does nothing else meanwhile.

local BATCH = 50

---- Ends

local function conclude(id, state, failure)
  local queue, parent, owner, network = fields(id, 'queue', 'parent', 'owner', 'network')
  drop_steps(id)
  redis.call('UNLINK', key('job', id, 'request'))
  redis.call('ZREM', key('deadlines'), id)
  redis.call('HINCRBY', key('totals'), queue .. ':' .. state, 1)
  let_go(id, state)
  set(id, 'ended', at(0), 'failure', failure, 'message', '')
  if state == 'succeeded' then set(id, 'fraction', 1) else redis.call('UNLINK', key('job', id, 'parts')) end
  announce(id)
  if parent then
    local left = redis.call('HINCRBY', key('job', parent), 'pending', -1)
    follow_steps(parent, -(get(id, 'counted') or 0), '%d of %d done: ', get(id, 'name'))
    if left == 0 then enqueue(parent) end
  else
    local expiry = at(get(id, 'retention'))
    redis.call('ZADD', key('expiries'), expiry, id)
    release_networks(owner, id, network, expiry)
  end
end

local function retry(id, most_tries, failure)
  if not wanted(id) then
    let_go(id, 'cancelled')
  elseif tonumber(get(id, 'tries')) < tonumber(most_tries) then
    enqueue(id)
  else
    conclude(id, 'failed', failure)
  end
end

local function remove(id)
  local owner, idempotency_key, network = fields(id, 'owner', 'key', 'network')
  redis.call('ZREM', key('expiries'), id)
  if not owner then return end
  redis.call('DEL', key('key', owner, idempotency_key))
  redis.call('ZREM', key('jobs', owner), id)
  if network ~= '' then forget_keeper(owner, network, id) end
  erase(id)
end

---- The gateway's operations

function operations.submit(id, owner, type, queue, request, network, network_data, idempotency_key,
                           fingerprint, timeout, retention, queue_limit, priority, trace, listed, title)
  local earlier = idempotency_key ~= '' and redis.call('GET', key('key', owner, idempotency_key))
  if earlier then return get(earlier, 'fingerprint') == fingerprint and record(earlier) or 'key used' end
  if redis.call('ZCARD', key('ready', queue, owner)) >= tonumber(queue_limit) then return 'full' end
  only_with_room()
  if network ~= '' and not hold_network(owner, network, network_data, id) then return 'no network' end
  put(key('job', id, 'request'), request)
  create(id, owner, type, queue, network, priority, trace,
    'key', idempotency_key, 'fingerprint', fingerprint, 'retention', retention, 'title', title)
  if idempotency_key ~= '' then redis.call('SET', key('key', owner, idempotency_key), id) end
  if listed == '1' then redis.call('ZADD', key('jobs', owner), get(id, 'order'), id) end
  redis.call('ZADD', key('deadlines'), at(timeout), id)
  return record(id)
end

function operations.cancel(id, failure)
  even_without_room()
  if is_open(id) then conclude(id, 'cancelled', failure) end
  sweep(BATCH)
  return record(id)
end

function operations.delete(id, failure)
  operations.cancel(id, failure)
  remove(id)
  return true
end

-- Returns whether there may be more to do.
function operations.reap(most_tries, gave_up, too_late, ...)
  even_without_room()
  local left = BATCH
  local function take(name, before, act)
    for _, id in ipairs(left > 0 and redis.call('ZRANGEBYSCORE', name, '-inf', before, 'LIMIT', 0, left) or {}) do
      left = left - 1
      if get(id, 'state') then act(id) else redis.call('ZREM', name, id) end
    end
  end
  take(key('deadlines'), at(0), function(id) conclude(id, 'failed', too_late) end)
  take(key('leases'), at(0), function(id) retry(id, most_tries, gave_up) end)
  take(key('expiries'), at(0), remove)
  for _, queue in ipairs({ ... }) do
    take(key('queued', queue), '+inf', function(id) retry(id, math.huge) end)
  end
  return sweep(2 * BATCH) or left == 0
end

function operations.has_room()
  only_with_room()
  return true
end

function operations.waiting(queue)
  local count = redis.call('ZCARD', key('queued', queue)) + (redis.call('HGET', key('planned'), queue) or 0)
  for _, owner in ipairs(redis.call('ZRANGE', key('turns', queue), 0, -1)) do
    count = count + redis.call('ZCARD', key('ready', queue, owner))
  end
  return count
end

---- A worker's operations. Each may be repeated, should its answer be lost.

local function start(id, lease, seconds)
  local queue, owner, parent, tries, starts = fields(id, 'queue', 'owner', 'parent', 'tries', 'start')
  redis.call('ZREM', key('ready', queue, owner), id)
  redis.call('SADD', key('running', queue, owner), id)
  redis.call('HSET', key('served', queue), owner, next_number())
  rank(queue, owner)
  drop_plan(id) -- Of a worker that was lost while it wrote one.
  redis.call('UNLINK', key('job', id, 'parts'))
  redis.call('ZADD', key('leases'), at(seconds), id)
  redis.call('SET', key('claim', lease), id, 'EX', math.ceil(seconds))
  set(id, 'state', 'running', 'lease', lease, 'tries', tries + 1, 'start', starts + 1)
  announce(id)
  if parent and starts == '0' then unfold(parent, queue) end
end

local function whose_turn(queues)
  for _, queue in ipairs(queues) do
    local owner = redis.call('ZRANGE', key('turns', queue), 0, 0)[1]
    if owner then return queue, owner end
  end
end

-- The next job of the first of these queues that has one: whether more wait, its record, and its
-- request and network unless they are large.
function operations.claim(lease, seconds, ...)
  local id = redis.call('GET', key('claim', lease))
  for _ = 1, id and 0 or BATCH do
    local queue, owner = whose_turn({ ... })
    if not queue then break end
    local first = redis.call('ZRANGE', key('ready', queue, owner), 0, 0)[1]
    if tonumber(get(first, 'format') or 0) > FORMAT then return { 0 } end -- For a later release.
    even_without_room()
    if get(first, 'state') == 'queued' and wanted(first) then
      id = first
      start(id, lease, seconds)
      break
    end
    redis.call('ZREM', key('ready', queue, owner), first)
    rank(queue, owner)
  end
  local more = whose_turn({ ... }) and 1 or 0
  if not (id and holds(id, lease)) then return { more } end
  local function if_small(name) return redis.call('STRLEN', name) <= 2 ^ 18 and redis.call('GET', name) end
  return { more, record(id), if_small(key('job', id, 'request')), if_small(key('network', fields(id, 'owner', 'network'))) }
end

local function by_holder(name, operation)
  operations[name] = function(id, lease, ...)
    if not holds(id, lease) then return false end
    return operation(id, ...) or true
  end
end

by_holder('renew', function(id, seconds, fraction, message)
  even_without_room()
  redis.call('ZADD', key('leases'), at(seconds), id)
  if fraction ~= '' or message ~= '' then advance(id, tonumber(fraction) or get(id, 'fraction'), message) end
end)

local function append(id, position, part)
  if redis.call('LLEN', key('job', id, 'parts')) == tonumber(position) then
    redis.call('RPUSH', key('job', id, 'parts'), part)
    announce(id, position)
  end
end

by_holder('append', function(id, position, part)
  only_with_room()
  append(id, position, part)
end)

-- A small last part is always taken, so that another job's large result does not fail this one.
by_holder('succeed', function(id, position, last_part)
  if #last_part <= 2 ^ 16 then even_without_room() else only_with_room() end
  append(id, position, last_part)
  set(id, 'parts', position + 1)
  conclude(id, 'succeeded', '')
  sweep(BATCH)
end)

by_holder('fail', function(id, failure)
  even_without_room()
  conclude(id, 'failed', failure)
end)

by_holder('retry', function(id, most_tries, failure)
  even_without_room()
  retry(id, most_tries, failure)
end)

by_holder('hold', function(id, network, data)
  only_with_room()
  return hold_network(get(id, 'owner'), network, data, root_of(id)) or 'no network'
end)

-- Further arguments are each step's name, type and request. Nothing runs until `wait`.
by_holder('plan', function(id, queue, position, ...)
  local plan = key('job', id, 'plan', queue)
  if redis.call('LLEN', plan) ~= 3 * position then return end
  only_with_room()
  redis.call('RPUSH', plan, ...)
  redis.call('SADD', key('job', id, 'plan'), queue)
  redis.call('HINCRBY', key('planned'), queue, select('#', ...) / 3)
end)

by_holder('wait', function(id, steps, network, trace, from, to, first_name)
  even_without_room()
  let_go(id, 'waiting')
  set(id, 'pending', steps, 'stage', steps, 'underway', 0, 'from', from, 'to', to, 'tries', 0,
    'stage_network', network, 'stage_trace', trace, 'stage_start', redis.call('LLEN', key('job', id, 'steps')),
    'fraction', from, 'message', first_name)
  announce(id)
  for _, queue in ipairs(redis.call('SMEMBERS', key('job', id, 'plan'))) do
    for _ = 1, WINDOW do unfold(id, queue) end
  end
end)

-- A worker says that so many slots of it can serve a queue for `seconds` more; 0 withdraws them.
function operations.report(queue, worker, slots, seconds)
  even_without_room()
  for slot = 1, slots do redis.call('ZADD', key('workers', queue), at(seconds), worker .. ':' .. slot) end
  return redis.call('ZREMRANGEBYSCORE', key('workers', queue), '-inf', at(0))
end

function operations.workers(queue)
  return redis.call('ZRANGEBYSCORE', key('workers', queue), at(0), '+inf')
end

return { operations[ARGV[1]](unpack(ARGV, 2)) or 0, to_ring }
