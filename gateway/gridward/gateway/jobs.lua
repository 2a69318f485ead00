-- Every change to a job, each one atomic. ARGV[1] names the operation; store.py calls them.
--
--   queued -> running -> succeeded | failed | cancelled
--               |  \---> waiting (for its steps) -> queued
--               \------> queued (the lease lapsed, or the service was lost)
--
-- Keys, all under "gridward:":
--   job:ID            the record, a hash       job:ID:request   the request, less its network
--   job:ID:parts      the result, in parts     job:ID:events    what watchers read
--   job:ID:steps      the ids of its steps     jobs:OWNER       ids in order of submission
--   queued:QUEUE      ids by when last sent    claimed          that time, for each queue's latest claim
--   leases, deadlines, expiries: ids by when the reaper must act
--   key:OWNER:KEY     an idempotency key's job network:OWNER:ID a stored network
--
-- Times are microseconds on Redis's clock, so that no two machines' clocks need agree.

local FORMAT = 1
local clock = redis.call('TIME')
local now = clock[1] * 1e6 + clock[2]
local to_send = {} -- id, queue, id, queue, ...: the Celery messages that the caller must publish

local function key(...) return 'gridward:' .. table.concat({ ... }, ':') end
local function get(id, field) return redis.call('HGET', key('job', id), field) end
local function set(id, ...) redis.call('HSET', key('job', id), ...) end
local function at(seconds) return string.format('%.0f', now + seconds * 1e6) end

local function is_open(id)
  local state = get(id, 'state')
  return state == 'queued' or state == 'running' or state == 'waiting'
end

local function holds(id, lease) return get(id, 'lease') == lease end

local function announce(id, part)
  local job = redis.call('HMGET', key('job', id), 'state', 'fraction', 'message', 'start', 'stage')
  set(id, 'announced', job[2])
  redis.call('XADD', key('job', id, 'events'), '*',
    'state', job[1], 'fraction', job[2], 'message', job[3], 'start', job[4], 'stage', job[5] or '',
    'part', part or '')
end

-- Watchers hear of each further hundredth, which bounds a job's events.
local function advance(id, fraction, message)
  local first_words = get(id, 'message') == '' and message ~= ''
  set(id, 'fraction', fraction, 'message', message)
  if first_words or math.abs(fraction - get(id, 'announced')) >= 0.01 then announce(id) end
end

local function send(id)
  local queue = get(id, 'queue')
  redis.call('ZADD', key('queued', queue), at(0), id)
  table.insert(to_send, id)
  table.insert(to_send, queue)
end

local function let_go(id, state)
  set(id, 'state', state, 'lease', '')
  redis.call('ZREM', key('leases'), id)
end

local function enqueue(id)
  let_go(id, 'queued')
  announce(id)
  send(id)
end

local function create(id, owner, type, queue, network, request)
  set(id, 'format', FORMAT, 'id', id, 'owner', owner, 'type', type, 'queue', queue,
    'network', network, 'submitted', at(0), 'tries', 0, 'start', 0, 'fraction', 0, 'message', '')
  redis.call('SET', key('job', id, 'request'), request)
  enqueue(id)
end

-- Removes a job and its steps. A worker that is running one finds its lease gone, and stops.
local function erase(id)
  for _, step in ipairs(redis.call('LRANGE', key('job', id, 'steps'), 0, -1)) do erase(step) end
  redis.call('ZREM', key('queued', get(id, 'queue') or ''), id)
  redis.call('ZREM', key('leases'), id)
  redis.call('UNLINK', key('job', id), key('job', id, 'request'), key('job', id, 'parts'),
    key('job', id, 'events'), key('job', id, 'steps'))
end

local function step_ended(parent, name)
  local left, total = redis.call('HINCRBY', key('job', parent), 'pending', -1), get(parent, 'stage')
  advance(parent, 1 - left / total, string.format('%d of %d done: %s', total - left, total, name))
  if left == 0 then enqueue(parent) end
end

local function conclude(id, state, failure)
  local queue, parent = get(id, 'queue'), get(id, 'parent')
  for _, step in ipairs(redis.call('LRANGE', key('job', id, 'steps'), 0, -1)) do erase(step) end
  redis.call('UNLINK', key('job', id, 'request'), key('job', id, 'steps'))
  redis.call('ZREM', key('queued', queue), id)
  redis.call('ZREM', key('deadlines'), id)
  redis.call('HINCRBY', key('totals'), queue .. ':' .. state, 1)
  let_go(id, state)
  set(id, 'ended', at(0), 'failure', failure, 'message', '')
  if state == 'succeeded' then set(id, 'fraction', 1) else redis.call('UNLINK', key('job', id, 'parts')) end
  announce(id)
  if parent then
    step_ended(parent, get(id, 'name'))
  else
    redis.call('ZADD', key('expiries'), at(get(id, 'retention')), id)
  end
end

local function retry(id, most_tries, failure)
  if tonumber(get(id, 'tries')) < tonumber(most_tries) then
    enqueue(id)
  else
    conclude(id, 'failed', failure)
  end
end

local function keep_network(owner, network, data, seconds)
  local name = key('network', owner, network)
  if data ~= '' then redis.call('SET', name, data, 'NX', 'EX', math.ceil(seconds)) end
  local left = redis.call('TTL', name)
  if left >= 0 and left < tonumber(seconds) then redis.call('EXPIRE', name, math.ceil(seconds)) end
  return left >= 0
end

local function record(id) return redis.call('HGETALL', key('job', id)) end

local operations = { keep_network = keep_network }

function operations.submit(id, owner, type, queue, request, network, network_data,
                           idempotency_key, fingerprint, timeout, retention, queue_limit)
  local earlier = idempotency_key ~= '' and redis.call('GET', key('key', owner, idempotency_key))
  if earlier then return get(earlier, 'fingerprint') == fingerprint and record(earlier) or 'key used' end
  if redis.call('ZCARD', key('queued', queue)) >= tonumber(queue_limit) then return 'full' end
  if network ~= '' and not keep_network(owner, network, network_data, timeout + retention) then
    return 'no network'
  end
  create(id, owner, type, queue, network, request)
  set(id, 'key', idempotency_key, 'fingerprint', fingerprint, 'retention', retention)
  if idempotency_key ~= '' then redis.call('SET', key('key', owner, idempotency_key), id) end
  redis.call('ZADD', key('jobs', owner), redis.call('INCR', key('sequence')), id)
  redis.call('ZADD', key('deadlines'), at(timeout), id)
  return record(id)
end

function operations.cancel(id, failure)
  if is_open(id) then conclude(id, 'cancelled', failure) end
  return record(id)
end

-- Each of a worker's operations may be repeated, should its answer be lost.
function operations.claim(id, lease, seconds)
  if get(id, 'state') == 'queued' and tonumber(get(id, 'format')) <= FORMAT then
    local queue = get(id, 'queue')
    redis.call('HSET', key('claimed'), queue, redis.call('ZSCORE', key('queued', queue), id))
    redis.call('ZREM', key('queued', queue), id)
    redis.call('UNLINK', key('job', id, 'parts'))
    redis.call('ZADD', key('leases'), at(seconds), id)
    set(id, 'state', 'running', 'lease', lease, 'tries', get(id, 'tries') + 1, 'start', get(id, 'start') + 1)
    announce(id)
  end
  return holds(id, lease) and { record(id), redis.call('GET', key('job', id, 'request')) }
end

function operations.renew(id, lease, seconds, fraction, message)
  if not holds(id, lease) then return false end
  redis.call('ZADD', key('leases'), at(seconds), id)
  if fraction ~= '' then advance(id, fraction, message) end
  return true
end

function operations.append(id, lease, position, part)
  if not holds(id, lease) then return false end
  if redis.call('LLEN', key('job', id, 'parts')) == tonumber(position) then
    redis.call('RPUSH', key('job', id, 'parts'), part)
    announce(id, position)
  end
  return true
end

function operations.succeed(id, lease, position, last_part)
  if not operations.append(id, lease, position, last_part) then return false end
  set(id, 'parts', position + 1)
  conclude(id, 'succeeded', '')
  return true
end

function operations.fail(id, lease, failure)
  if not holds(id, lease) then return false end
  conclude(id, 'failed', failure)
  return true
end

function operations.retry(id, lease, most_tries, failure)
  if not holds(id, lease) then return false end
  retry(id, most_tries, failure)
  return true
end

-- Further arguments are each step's name, type, queue and request. There may be too many to unpack.
function operations.spawn(id, lease, network, network_data, seconds)
  if not holds(id, lease) then return false end
  local owner, first = get(id, 'owner'), 7
  if network_data ~= '' then keep_network(owner, network, network_data, seconds) end
  for k = first, #ARGV, 4 do
    local child = id .. '.' .. (redis.call('LLEN', key('job', id, 'steps')) + 1)
    redis.call('RPUSH', key('job', id, 'steps'), child)
    create(child, owner, ARGV[k + 1], ARGV[k + 2], network, ARGV[k + 3])
    set(child, 'parent', id, 'name', ARGV[k])
  end
  let_go(id, 'waiting')
  local count = (#ARGV - first + 1) / 4
  set(id, 'pending', count, 'stage', count, 'tries', 0, 'fraction', 0, 'message', ARGV[first])
  announce(id)
  return true
end

local function due(name, before)
  return ipairs(redis.call('ZRANGEBYSCORE', name, '-inf', before or at(0), 'LIMIT', 0, 500))
end

-- Celery hands out a queue's messages in order. So a job's message is lost, or held by a stalled
-- worker, if the job is still unclaimed when the queue is empty or a later job has been claimed.
local function resend_lost(queue, grace)
  local before = at(-grace)
  if redis.call('LLEN', 'gridward.' .. queue) > 0 then
    local claimed = redis.call('HGET', key('claimed'), queue) or 0
    before = string.format('(%.0f', math.min(before, claimed))
  end
  for _, id in due(key('queued', queue), before) do send(id) end
end

function operations.reap(grace, most_tries, gave_up, too_late, ...)
  for _, id in due(key('deadlines')) do conclude(id, 'failed', too_late) end
  for _, id in due(key('leases')) do retry(id, most_tries, gave_up) end
  for _, queue in ipairs({ ... }) do resend_lost(queue, grace) end
  for _, id in due(key('expiries')) do
    local owner = get(id, 'owner')
    redis.call('DEL', key('key', owner, get(id, 'key')))
    redis.call('ZREM', key('jobs', owner), id)
    redis.call('ZREM', key('expiries'), id)
    erase(id)
  end
  return true
end

-- A worker process says that it is alive for `seconds` more; 0 withdraws it.
function operations.report(queue, worker, seconds)
  redis.call('ZADD', key('workers', queue), at(seconds), worker)
  return redis.call('ZREMRANGEBYSCORE', key('workers', queue), '-inf', at(0))
end

function operations.workers(queue)
  return redis.call('ZRANGEBYSCORE', key('workers', queue), at(0), '+inf')
end

return { operations[ARGV[1]](unpack(ARGV, 2, math.min(#ARGV, 64))) or 0, to_send }
