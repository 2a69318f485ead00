-- What all the .lua files need. store.py joins them into one script, which ends with jobs.lua.
--
-- Times are microseconds on Redis's clock, so that no two machines' clocks need agree.

local operations = {}
local clock = redis.call('TIME')
local now = clock[1] * 1e6 + clock[2]

local function key(...) return 'gridward:' .. table.concat({ ... }, ':') end
local function at(seconds) return string.format('%.0f', now + seconds * 1e6) end

-- Beyond `maxmemory` Redis judges a script by its first write: it refuses one that begins with a
-- command that could add data, and lets any other run to its end. Neither of these changes anything.
local function only_with_room() redis.call('SET', key('nothing'), '', 'XX') end
local function even_without_room() redis.call('DEL', key('nothing')) end

-- Stores "=DATA", or what was uploaded to the key in "@KEY": a script is slow to copy large data.
local function put(name, value)
  if string.sub(value, 1, 1) == '=' then return redis.call('SET', name, string.sub(value, 2)) end
  redis.call('RENAME', string.sub(value, 2), name)
  redis.call('PERSIST', name)
end
