-- Has wrk ask for a random session in each request. The argument is how many sessions there are.
local requests = {}

function init(arguments)
  for index = 1, tonumber(arguments[1]) do
    requests[index] = wrk.format("GET", "/me", { Host = "127.0.0.1", Cookie = "session=" .. (index - 1) })
  end
end

function request()
  return requests[math.random(#requests)]
end
