-- wrk's script. Its arguments are a file of HTTP requests that each end in a zero byte, the text
-- that every response must hold, and the first number to put in place of a request's "######".
local requests, sent, expected, first = {}, 0, nil, nil
bad, example = 0, ""

function init(args)
  local file = assert(io.open(args[1], "rb"))
  for text in file:read("*a"):gmatch("(%Z+)%z") do requests[#requests + 1] = text end
  file:close()
  expected, first = args[2], tonumber(args[3])
end

function request()
  local text = requests[sent % #requests + 1]
  if first then text = text:gsub("######", tostring(100000 + (first + sent) % 250000)) end
  sent = sent + 1
  return text
end

function response(status, _, body)
  if status ~= 200 or not body:find(expected, 1, true) or body:find('"errors"', 1, true) then
    bad, example = bad + 1, status .. " " .. body:sub(1, 300)
  end
end

-- The rest runs outside the one thread that makes the load.
local worker

function setup(thread)
  worker = thread
end

function done(summary, latency)
  local errors = summary.errors
  local failed = worker:get("bad") + errors.connect + errors.read + errors.write + errors.timeout
  print(string.format("RESULT %d %d %d %d %d %s", summary.requests, summary.duration,
    latency:percentile(50), latency:percentile(99), failed, worker:get("example")))
end
