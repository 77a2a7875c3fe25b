-- Free slots help with a running job. Each has a seat, a lease that its keeper renews, and all go when the attempt ends.

local function seats(id)
  return key('job', id, 'crew')
end

local function crews()
  local found = {}
  for id, wanted in pairs(hash(key('crews')) or {}) do
    found[#found + 1] = {id = id, wanted = tonumber(wanted), size = call('ZCOUNT', seats(id), now, '+inf')}
  end
  return found
end

-- The slots that are left when each queued job has one. Negative if jobs are waiting for slots.
local function spare(all)
  local states, slots = hash(key('states')) or {}, 0
  for _, id in ipairs(call('ZRANGE', key('workers'), now, '+inf', 'BYSCORE')) do
    slots = slots + cjson.decode(call('HGET', key('worker-details'), id)).slots
  end
  for _, crew in ipairs(all) do slots = slots - crew.size end
  return slots - (states.running or 0) - (states.queued or 0)
end

-- Of the crews that want more slots, the smallest.
local function neediest(all)
  local chosen
  for _, crew in ipairs(all) do
    if crew.size < crew.wanted and (not chosen or crew.size < chosen.size) then chosen = crew end
  end
  return chosen
end

-- The coordinator says how many slots it wants. It learns who is seated, and how many more have been rung for.
function op.roll()
  local job = held(a)
  if not job or job.cancel then return nil end
  if tonumber(call('HGET', key('crews'), a.id) or -1) ~= a.wanted then call('HSET', key('crews'), a.id, a.wanted) end
  call('ZREMRANGEBYSCORE', seats(a.id), 0, '(' .. now)
  local seated, coming = call('ZRANGE', seats(a.id), 0, -1), 0
  if #seated < a.wanted then
    coming = math.max(0, math.min(a.wanted - #seated, spare(crews())))
    ring(coming, coming)
  end
  return {seated, coming}
end

function op.sit()
  local all, chosen = crews(), nil
  for _, crew in ipairs(all) do
    if call('ZSCORE', seats(crew.id), a.token) then chosen = crew end -- the first reply was lost
  end
  chosen = chosen or neediest(all)
  if not chosen then return nil end
  call('ZADD', seats(chosen.id), now + a.lease, a.token)
  return cjson.encode(hash(key('job', chosen.id)))
end

-- Whether a slot keeps its seat. With no slot to spare, it makes way for a queued job, or for a much smaller crew.
function op.stay()
  local job = held(a)
  local stays = job and not job.cancel and not a.leaving and call('ZSCORE', seats(a.id), a.seat)
  if stays then
    local all = crews()
    local other = neediest(all)
    local is_queued = tonumber(call('HGET', key('states'), 'queued') or 0) > 0
    local is_unfair = other and other.size + 1 < call('ZCOUNT', seats(a.id), now, '+inf')
    if is_queued or is_unfair then stays = spare(all) >= (is_unfair and 1 or 0) end
  end
  if not stays then call('ZREM', seats(a.id), a.seat) end
  return stays and 1 or 0
end
