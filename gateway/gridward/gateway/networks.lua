-- A network lasts while a job that has not ended holds it, and then for as long as it has a keeper:
-- an ended job, or StoreNetwork, each until its retention is over.
--
--   network:OWNER:ID           the network       network:OWNER:ID:keepers   by when each lets go
--   network:OWNER:ID:holders   ids of jobs       network:OWNER:ID:deleted   set while it is only held

local STORED = 'stored'

-- One that was stored beside records of format 1 has only a time to live.
local function network_key(owner, network)
  local name = key('network', owner, network)
  local left = redis.call('PTTL', name)
  if left > 0 and redis.call('EXISTS', name .. ':keepers') == 0 then
    redis.call('ZADD', name .. ':keepers', at(left / 1000), STORED)
  end
  return name
end

local function set_lifetime(name)
  local keepers = name .. ':keepers'
  if redis.call('EXISTS', name .. ':holders') == 1 then
    redis.call('PERSIST', name)
    redis.call('PERSIST', keepers)
    return
  end
  local last = tonumber(redis.call('ZREVRANGE', keepers, 0, 0, 'WITHSCORES')[2] or 0)
  if last <= now then return redis.call('UNLINK', name, keepers, name .. ':deleted') end
  for _, each in ipairs({ name, keepers }) do
    redis.call('PEXPIREAT', each, string.format('%.0f', last / 1000))
  end
end

-- Returns its key, unless it is not there and `data`, as `put` takes it, is empty.
local function have_network(owner, network, data)
  local name = key('network', owner, network)
  local there = redis.call('EXISTS', name) == 1
  if data ~= '' then
    redis.call('DEL', name .. ':deleted')
    if not there then put(name, data) end
  elseif not there or redis.call('EXISTS', name .. ':deleted') == 1 then
    return false
  end
  return network_key(owner, network)
end

local function hold_network(owner, network, data, id)
  local name = have_network(owner, network, data)
  if not name then return false end
  redis.call('SADD', name .. ':holders', id)
  redis.call('SADD', key('job', id, 'networks'), network)
  set_lifetime(name)
  return true
end

-- A job that ends keeps its own network. Those of its stages are of no more use.
local function release_networks(owner, id, own, expiry)
  for _, network in ipairs(redis.call('SMEMBERS', key('job', id, 'networks'))) do
    local name = network_key(owner, network)
    redis.call('SREM', name .. ':holders', id)
    if network == own and redis.call('EXISTS', name .. ':deleted') == 0 then
      redis.call('ZADD', name .. ':keepers', expiry, id)
    end
    set_lifetime(name)
  end
  redis.call('UNLINK', key('job', id, 'networks'))
end

local function forget_keeper(owner, network, keeper)
  local name = network_key(owner, network)
  redis.call('ZREM', name .. ':keepers', keeper)
  set_lifetime(name)
end

function operations.keep_network(owner, network, data, seconds)
  only_with_room()
  local name = have_network(owner, network, data)
  if not name then return 'no network' end
  redis.call('ZADD', name .. ':keepers', at(seconds), STORED)
  set_lifetime(name)
  return true
end

function operations.delete_network(owner, network)
  even_without_room()
  local name = have_network(owner, network, '')
  if not name then return 'no network' end
  redis.call('UNLINK', name .. ':keepers')
  redis.call('SET', name .. ':deleted', '')
  set_lifetime(name)
  return true
end
