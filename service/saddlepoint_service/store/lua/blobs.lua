-- Staged chunks, and uploaded arrays.

local STAGED_SECONDS = 900

function op.stage()
  call('HSET', key('staged', a.id), a.index, ARGV[3])
  call('EXPIRE', key('staged', a.id), STAGED_SECONDS)
end

function op.discard()
  for _, id in ipairs(a.ids) do call('UNLINK', key('staged', id)) end
end

local function owned()
  local array = hash(key('array', a.id))
  if array and array.owner == a.owner then return array end
end

function op.create_array()
  if owned() then return 'created' end -- the first reply was lost
  local bytes = RECORD_BYTES + a.blob.size + #a.description
  if stored_bytes(a.owner) + bytes > a.most_bytes then return 'bytes' end
  if not is_present(a.blob) then return 'lost' end
  adopt(key('array', a.id, 'data'), a.blob, ARGV[3])
  call('HSET', key('array', a.id), 'format', a.format, 'owner', a.owner, 'description', a.description,
    'data_bytes', a.blob.size, 'charged', bytes)
  call('ZADD', key('arrays', a.owner), call('HINCRBY', key('serials'), a.owner, 1), a.id)
  charge(a.owner, bytes)
  return 'created'
end

function op.get_array()
  local array = owned()
  return array and cjson.encode(array)
end

function op.list_arrays()
  local page = call('ZRANGE', key('arrays', a.owner), a.before and '(' .. a.before or '+inf', '-inf', 'BYSCORE', 'REV',
    'LIMIT', 0, a.limit, 'WITHSCORES')
  local found = {}
  for i = 1, #page, 2 do found[#found + 1] = {page[i + 1], call('HGET', key('array', page[i]), 'description')} end
  return found
end

function op.delete_array()
  local array = owned()
  if not array then return nil end
  call('UNLINK', key('array', a.id), key('array', a.id, 'data'))
  call('ZREM', key('arrays', a.owner), a.id)
  charge(a.owner, -array.charged)
  return 1
end
