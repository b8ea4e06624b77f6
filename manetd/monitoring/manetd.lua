-- A Wireshark dissector for manetd's messages, its extensions to AODV, and its echo probes.
-- Put it in Wireshark's folder of personal Lua plugins, or run: tshark -X lua_script:manetd.lua
--
-- Wireshark's own dissector still reads RFC 3561's messages first, so `aodv.*` keeps working.
-- Fields have the names and units of the messages in manetd/wire, and one is malformed exactly
-- when the daemon's codec refuses it. Lua 5.2 to 5.4 share no bit operations, so none is used.
-- Nor is TvbRange:raw(), which reads from the wrong place in Wireshark 3.4.

local manetd = Proto("manetd", "manetd routing")
local PORT, ECHO_PORT, MAX_PATH, MAX_TAGS, UNKNOWN = 654, 3785, 60, 120, 255
local MAX_REACHED, CABLE_HOP = 100, 175
local NOTES = {
    malformed = ProtoExpert.new("manetd.malformed", "Malformed message",
        expert.group.MALFORMED, expert.severity.ERROR),
    truncated = ProtoExpert.new("manetd.truncated", "Cut short by the capture",
        expert.group.UNDECODED, expert.severity.NOTE),
}
local IN_INFO = {}
for name in ([[id source destination originator address hops path relay one other instead_of cause
    mode cost targets onward unreachable.destination presence.battery echo.nonce
    origin name battery group size tentative]]):gmatch("%S+") do
    IN_INFO[name] = true
end

-- Reading. A cursor is a place in a message or an extension. All of a message's share `values`.

local fields = {}

local function declare(kind, name, label, ...)
    fields[name] = fields[name] or ProtoField[kind]("manetd." .. name, label, ...)
    return fields[name]
end

local function refuse(why) error({ why = why }) end
local function left(c) return c.stop - c.at end
local function is_set(number, bit) return math.floor(number / bit) % 2 == 1 end

local function dotted(ip)
    local function byte(unit) return math.floor(ip / unit) % 256 end
    return ("%d.%d.%d.%d"):format(byte(2 ^ 24), byte(2 ^ 16), byte(256), byte(1))
end

local function take(c, size)
    if size > left(c) then
        error({ why = ("cut short: %d bytes wanted, %d left"):format(size, left(c)), short = true })
    end
    c.at = c.at + size
    return c.tvb(c.at - size, size)
end

local function peek(c, size)
    local range = take(c, size)
    c.at = c.at - size
    return range
end

local function remember(c, name, value)
    if not c.values[name] then
        c.values[name] = {}
        if IN_INFO[name] then table.insert(c.values, name) end
    end
    table.insert(c.values[name], value)
end

-- Each of these declares a field, and returns a function(cursor, tree) that reads it.

local function number(name, label, size, names)
    local field = declare("uint32", name, label, base.DEC, names)
    return function(c, tree)
        local range = take(c, size)
        local value = range:uint()
        tree:add(field, range)
        if names and not names[value] then refuse(("%s %d is not known"):format(name, value)) end
        remember(c, name, names and names[value] or value)
    end
end

-- `convert` is a divisor, or a function that gives nil for "unknown".
local function scaled(name, label, size, convert, signed)
    local field = declare("double", name, label)
    return function(c, tree)
        local range = take(c, size)
        local value = signed and range:int() or range:uint()
        if type(convert) == "number" then value = value / convert else value = convert(value) end
        if not value then return tree:add(range, label .. ": unknown") end
        tree:add(field, range, value)
        remember(c, name, ("%g"):format(value))
    end
end

local function bytes(name, label, size, kind)
    local field = declare(kind or "bytes", name, label)
    return function(c, tree)
        local range = take(c, size or left(c))
        remember(c, name, range:bytes():tohex(true))
        tree:add(field, range)
    end
end

local function address(name, label)
    local field = declare("ipv4", name, label)
    return function(c, tree)
        local range = take(c, 4)
        remember(c, name, dotted(range:uint()))
        return tree:add(field, range), range
    end
end

-- A byte of flags: a list of { mask, name, label }.
local function flags(list)
    for _, flag in ipairs(list) do declare("bool", flag[2], flag[3], 8, nil, flag[1]) end
    return function(c, tree)
        local range = take(c, 1)
        for _, flag in ipairs(list) do tree:add(fields[flag[2]], range) end
    end
end

local function skip(c) take(c, 1) end

local function all(parts)
    return function(c, tree) for _, read in ipairs(parts) do read(c, tree) end end
end

local function group(name, label, parts)
    local field, read = declare("none", name, label), all(parts)
    return function(c, tree)
        local start, item = c.at, tree:add(field, peek(c, 1))
        read(c, item)
        item:set_len(c.at - start)
    end
end

local function counted(read, most)
    return function(c, tree)
        local count = take(c, 1):uint()
        if count > (most or 255) then refuse(("a list of %d, over the limit"):format(count)) end
        for _ = 1, count do read(c, tree) end
    end
end

local function while_left(size, read)
    return function(c, tree) while left(c) >= size do read(c, tree) end end
end

local function if_left(size, read)
    return function(c, tree) if left(c) >= size then read(c, tree) end end
end

local function unless_zero(read_address)
    return function(c, tree)
        if peek(c, 4):uint() == 0 then take(c, 4) else read_address(c, tree) end
    end
end

-- With `at_least`, a count comes first. Without, the path fills its extension.
local function path(name, label, at_least)
    local read = address(name, label)
    return function(c, tree)
        if not at_least and left(c) % 4 > 0 then refuse("a path ends in part of an address") end
        local count, seen = at_least and take(c, 1):uint() or math.floor(left(c) / 4), {}
        if count < (at_least or 0) or count > MAX_PATH then refuse("a path of length " .. count) end
        for _ = 1, count do
            local node = select(2, read(c, tree)):uint()
            if seen[node] then refuse("a path that names a node twice") end
            seen[node] = true
        end
        return count
    end
end

local function label_of(name, label)
    return group(name, label, {
        number(name .. ".sequence", "Sequence number", 4), number(name .. ".rank", "Rank", 4) })
end

local function vitals(name)
    return group(name, "Vitals", {
        scaled(name .. ".residual", "Share of battery left", 1,
            function(n) return n <= 100 and n / 100 or nil end),
        scaled(name .. ".drain", "Share of battery used per second", 2, 1e6),
        scaled(name .. ".stability", "Link stability", 1,
            function(n) return math.min(n / 250, 1) end),
    })
end

local function percent(n) return n <= 100 and n or nil end
local function magnitude(code) return code ~= UNKNOWN and 2 ^ (code / 12) - 1 or nil end

-- The extensions.

local NEIGHBOR = address("links.neighbor", "Neighbour")
local SHARE = number("links.share", "Hellos heard, of 255", 1)
local MEASURED = declare("bool", "links.measured", "Cost is measured", 8, nil, 0x80)
local DEAD_END = declare("ipv4", "links.dead_end", "Returns no echoes")
local CABLE = declare("ipv4", "links.cable", "Reached by a cable")
local CABLE_RATING = scaled("links.cost", "Cost (microseconds)", 1, function() return CABLE_HOP end)
local RATING = scaled("links.cost", "Cost (microseconds)", 1,
    function(n) return math.floor(700 * 2 ^ (n % 128 / 16) + 0.5) end)

-- Reads an extension with a bit for each of `count` links. Returns a test of the link numbered n.
local function marks(c, count)
    local bits = c and count > 0 and take(c, math.ceil(count / 8))
    return function(n)
        local byte = bits and bits:range(bits:len() - 1 - math.floor(n / 8), 1):uint()
        return byte and is_set(byte, 2 ^ (n % 8))
    end
end

-- Ratings, dead ends and cables follow the order of the links, so each is shown with its neighbour.
local function links(c, tree)
    local count, ratings = take(c, 1):uint(), c.extensions[74]
    local is_dead_end, is_cable = marks(c.extensions[77], count), marks(c.extensions[85], count)
    for n = 0, count - 1 do
        local item, range = NEIGHBOR(c, tree)
        SHARE(c, item)
        if ratings then
            item:add(MEASURED, peek(ratings, 1))
            if is_cable(n) then CABLE_RATING(ratings, item) else RATING(ratings, item) end
        end
        if is_dead_end(n) then item:add(DEAD_END, range) end
        if is_cable(n) then item:add(CABLE, range) end
    end
end

local NETWORK_NAME = address("networks.name", "Name")
local PREFIX = declare("string", "networks.prefix", "Network")

local function network(c, tree)
    local _, range = NETWORK_NAME(c, tree)
    local name, lowest, length = range:uint(), 1, 31
    if name == 0 then return end
    while not is_set(name, lowest) do lowest, length = lowest * 2, length - 1 end
    tree:add(PREFIX, range, dotted(name - lowest) .. "/" .. length):set_generated()
end

local PADDING = declare("uint32", "padding", "Padding bytes")
local BROKEN = declare("none", "broken", "The old path is broken")
local ERA = declare("uint64", "era", "Era of the address audit")
local SEAL = group("seal", "HMAC trailer", {
    bytes("seal.epoch", "Epoch", 8), number("seal.counter", "Counter", 4),
    bytes("seal.link_address", "Sender's link-layer address", 6, "ether"),
    while_left(17, bytes("seal.mac", "MAC", 16)), number("seal.keys", "Number of MACs", 1),
})

-- By type: the name, the messages on which the daemon reads it, and its parts.
local EXTENSIONS = {
    [64] = { "presence", "hello", group("presence", "Presence", {
        flags({
            { 0x01, "presence.low", "Low battery" }, { 0x02, "presence.greeting", "Just started" },
            { 0x04, "presence.leaving", "Leaving" }, { 0x08, "presence.echoes", "Returns echoes" },
            { 0x10, "presence.blocked", "Cannot relay" },
            { 0x20, "presence.inquiries", "Understands inquiries" },
            { 0x40, "presence.keeps_routes", "Keeps idle routes" },
            { 0x80, "presence.takes_turns", "Understands turn_over" },
        }),
        number("presence.boot", "Boot identifier", 4), number("presence.count", "Hellos sent", 1),
        scaled("presence.battery", "Battery (%)", 1, percent),
        if_left(2, all({
            scaled("presence.time_to_empty", "Time to empty (s)", 1, magnitude),
            scaled("presence.rest_frames", "Frames per second for the power at rest", 1, magnitude),
        })),
    }) },
    [65] = { "links", "hello", group("links", "Links", { links }) },
    [66] = { "path", "request reply", path("path", "Path") },
    [67] = { "search", "request",
        flags({ { 1, "avoid_low", "Avoid low batteries" }, { 2, "prunable", "May be pruned" } }) },
    [68] = { "association", "request", number("association", "Fewest beacons", 1) },
    [69] = { "vitals", "request reply", while_left(4, vitals("vitals")) },
    [70] = { "condition", "hello", group("condition", "Condition", {
        scaled("condition.drain", "Share of battery used per second", 2, 1e6),
        if_left(1, group("condition.place", "Place", {
            scaled("condition.place.x", "x (m)", 4, 10, true),
            scaled("condition.place.y", "y (m)", 4, 10, true),
            scaled("condition.place.vx", "Speed along x (m/s)", 2, 10, true),
            scaled("condition.place.vy", "Speed along y (m/s)", 2, 10, true),
        })),
    }) },
    [71] = { "seal", nil, function(c, tree) -- 19 bytes, and 16 for each MAC
        if left(c) > 19 and left(c) % 16 == 3 then SEAL(c, tree) end
    end },
    [72] = { "networks", "hello", counted(group("networks", "Announced network", {
        network, number("networks.seconds", "Remember for (s)", 2) })) },
    [73] = { "cost", "request reply spliced path_update redirect",
        number("cost", "Cost (microseconds)", 4) },
    [74] = { "ratings" },
    [75] = { "padding", "probe", if_left(1, function(c, tree)
        local range = take(c, left(c))
        tree:add(PADDING, range, range:len())
    end) },
    [76] = { "ceiling", "request", number("ceiling", "Highest cost wanted (microseconds)", 4) },
    [77] = { "dead_ends" },
    [78] = { "broken", "redirect", function(c, tree)
        tree:add(BROKEN, c.range)
        c.at = c.stop
    end },
    [79] = { "via", "request", path("via", "Via") },
    [80] = { "around", "request", path("around", "Originator's neighbour") },
    [81] = { "age", "request", number("age", "Age (ms)", 4) },
    [82] = { "lifetime", "request", scaled("lifetime", "Lifetime (s)", 4, 1000) },
    [83] = { "outlast", "request", scaled("outlast", "Relays must outlast (s)", 4, 1000) },
    [84] = { "owner", "request reply hello",
        bytes("owner", "Owner's link-layer address", 6, "ether") },
    [85] = { "cables" },
    [86] = { "era", "hello", function(c, tree) tree:add(ERA, take(c, 8)) end },
    [87] = { "relaying", "hello", group("relaying", "Carries multicast", {
        number("relaying.priority", "Priority", 1),
        flags({ { 0xFF, "relaying.relays", "Is a relay" } }) }) },
}
local EXTENSION = declare("string", "extension", "Extension")
local EXTENSION_TYPE = declare("uint8", "extension.type", "Type")
local UNREAD = if_left(1, bytes("extension.data", "Data that the daemon skips"))

-- Adds a cursor for each type to `order`. The data of a repeated type is concatenated.
local function split_extensions(c, order)
    local by_type = {}
    while left(c) > 0 do
        local id = peek(c, 1):uint()
        if id >= 128 then refuse(("extension %d may not be skipped"):format(id)) end
        local size = peek(c, 2):uint() % 256
        local range, each = take(c, 2 + size), by_type[id]
        if not each then
            each = { id = id, range = range, pieces = {}, extensions = by_type,
                tvb = c.tvb, at = c.at - size, stop = c.at, values = c.values }
            by_type[id], order[#order + 1] = each, each
        end
        if size > 0 then table.insert(each.pieces, range:range(2, size)) end
    end
end

local function join_pieces(each)
    local data = ByteArray.new()
    for _, piece in ipairs(each.pieces) do data:append(piece:bytes()) end
    each.at, each.stop, each.tvb = 0, data:len(), data:tvb("Extension " .. each.id)
end

local function read_extensions(c, tree, kind)
    local order = {}
    local sound, fault = pcall(split_extensions, c, order) -- Those before a fault are still shown.
    for _, each in ipairs(order) do
        if #each.pieces > math.min(left(each), 1) then join_pieces(each) end
    end
    for _, each in ipairs(order) do
        local name, on, read = table.unpack(EXTENSIONS[each.id] or { "unknown" }, 1, 3)
        each.item = tree:add(EXTENSION, each.range, name)
        each.item:add(EXTENSION_TYPE, each.range:range(0, 1))
        local applies = not on or (" " .. on .. " "):find(" " .. kind .. " ")
        if read and applies then read(each, each.item) end
    end
    for _, each in ipairs(order) do UNREAD(each, each.item) end
    if not sound then error(fault, 0) end
end

-- The messages.

local ID, HOPS = number("id", "Identifier", 2), number("hops", "Hop count", 1)
local SOURCE, DESTINATION = address("source", "Source"), address("destination", "Destination")
local ORIGINATOR, BOUND = address("originator", "Originator"), label_of("bound", "Label to beat")
local SPAN, NONCE = scaled("span", "Span (s)", 2, 1000), bytes("nonce", "Nonce", 12)
local AVOID, HOP_VITALS = address("avoid", "Node to avoid"), vitals("candidates.vitals")
local FRESH = flags({ { 0xFF, "fresh", "Needs a new sequence number" } })
local DETOUR = all({ ID, DESTINATION, BOUND, FRESH, unless_zero(AVOID) })
local OFFERED = path("candidates.path", "Path", 1)

local function nodes(at_least) return path("path", "Path", at_least) end
local function to_itself(c) return c.values.destination[1] == c.values.originator[1] end

local ADDRESS, ORIGIN = address("address", "Address"), address("origin", "Origin")
local LINK_ADDRESS = bytes("link_address", "Link-layer address", 6, "ether")
local TENTATIVE = declare("bool", "tentative", "Only asks whether the address is free", 8, nil, 1)
local NAME, NAME_TEXT = declare("bytes", "name", "Name"), declare("string", "name.text", "As text")
local PACKET, SIZE = declare("bytes", "packet", "IP packet"), number("size", "Size of packet", 2)
local GROUP = declare("ipv4", "group", "Group")

local function claimant(c, tree)
    local first = peek(c, 1)
    LINK_ADDRESS(c, tree)
    tree:add(TENTATIVE, first)
    if is_set(first:uint(), 1) then remember(c, "tentative", "true") end
end

-- Any node may send any name, so all but ASCII letters, digits, _ and - are written as in a URL.
local function node_name(c, tree)
    local size = take(c, 1):uint()
    if size == 0 then return end
    local range = take(c, size)
    local text = range:bytes():tohex():gsub("..", function(hex)
        return string.char(tonumber(hex, 16)):match("[A-Za-z0-9_-]") or "%" .. hex
    end)
    tree:add(NAME, range):add(NAME_TEXT, range, text):set_generated()
    remember(c, "name", text)
end

-- It is not given to the dissector of IP, whose addresses would hide those of the message.
local function group_packet(c, tree)
    SIZE(c, tree)
    local size = c.values.size[1]
    if size == 0 then return end
    local range = take(c, size)
    local item = tree:add(PACKET, range)
    local function nibble(at) return math.floor(range:range(at, 1):uint() / 16) end
    local whole = size >= 20 and nibble(0) == 4 and range:range(2, 2):uint() == size
    if whole and nibble(16) == 14 and range:range(9, 1):uint() ~= 2 then -- Protocol 2 is IGMP.
        item:add(GROUP, range:range(16, 4))
        remember(c, "group", dotted(range:range(16, 4):uint()))
    end
end

-- By type: the name, and the parts before the extensions.
local MESSAGES = {
    [1] = { "request", flags({
            { 0x20, "gratuitous", "Gratuitous RREP" },
            { 0x10, "destination_only", "Destination only" },
            { 0x08, "unknown_sequence", "Unknown sequence number" } }),
        skip, HOPS, number("id", "Identifier", 4),
        DESTINATION, number("destination_sequence", "Destination's sequence number", 4),
        ORIGINATOR, number("originator_sequence", "Originator's sequence number", 4),
        function(c) if to_itself(c) then refuse("a request for its own originator") end end },
    [2] = { "reply", flags({ { 0x40, "ack_required", "Acknowledgement required" } }), skip, HOPS,
        DESTINATION, number("sequence", "Sequence number", 4),
        ORIGINATOR, scaled("lifetime", "Lifetime (s)", 4, 1000),
        function(c)
            if to_itself(c) and c.values.hops[1] > 0 then refuse("a forwarded hello") end
        end },
    [3] = { "error", flags({ { 0x80, "no_delete", "No delete" } }), skip,
        function(c) if peek(c, 1):uint() == 0 then refuse("an error with no destination") end end,
        counted(group("unreachable", "Unreachable", {
            address("unreachable.destination", "Destination"),
            number("unreachable.sequence", "Sequence number", 4) })) },
    [4] = { "reply_ack", skip },
    [32] = { "probe", ID },
    [33] = { "probe_ack", ID },
    [34] = { "splice", DETOUR, nodes(2) },
    [35] = { "spliced", ID, DESTINATION, BOUND, label_of("label", "Label"), HOPS, nodes(2),
        path("onward", "Onward", 0) },
    [36] = { "help", DETOUR, nodes(1), path("targets", "Target", 0),
        number("mode", "Mode", 1, { [0] = "assist", "repeat", "downhill", "offer" }),
        number("repeats", "Rebroadcasts left", 1), scaled("height", "Height (hops)", 2, 256) },
    [37] = { "redirect", DESTINATION, address("instead_of", "Next hop to replace"),
        number("cause", "Cause", 1, { [0] = "reverse", "handover", "shortcut", "timed" }),
        nodes(2) },
    [38] = { "relieve", ID, address("one", "One neighbour"), address("other", "The other") },
    [39] = { "volunteer", ID },
    [40] = { "warning", SOURCE, DESTINATION, address("relay", "Low relay"), HOPS },
    [41] = { "path_update", DESTINATION, HOPS, nodes(0) },
    [42] = { "offer", ID, DESTINATION, counted(group("candidates", "Candidate", {
        function(c, tree) for _ = 1, OFFERED(c, tree) do HOP_VITALS(c, tree) end end })) },
    [43] = { "challenge", NONCE },
    [44] = { "proof", NONCE },
    [45] = { "inquiry", ID, DESTINATION, address("witness", "Witness"), SPAN,
        number("guard", "Guard (s)", 1), nodes(1), counted(bytes("tags", "Tag", 8), MAX_TAGS) },
    [46] = { "receipt", ID, DESTINATION, SPAN, nodes(1),
        counted(number("counts", "Arrivals", 2), MAX_TAGS) },
    [47] = { "turn_over", SOURCE, DESTINATION,
        scaled("time_to_empty", "Time to empty (s)", 4, 1000),
        flags({ { 0xFF, "low", "Low battery" } }), HOPS },
    [48] = { "claim", ADDRESS, claimant, HOPS },
    [49] = { "registration", ADDRESS, LINK_ADDRESS, HOPS },
    [50] = { "node_query", ID, ORIGIN, unless_zero(DESTINATION), HOPS,
        counted(address("answered", "Has answered")) },
    [51] = { "node_info", ID, ORIGIN, ADDRESS, HOPS, scaled("battery", "Battery (%)", 1, percent),
        node_name, counted(group("links", "Links", {
            address("links.address", "Neighbour"),
            scaled("links.cost", "Cost (microseconds)", 4, 1),
            scaled("links.loss", "Share of packets lost", 1,
                function(n) return n <= 250 and n / 250 or nil end),
            scaled("links.battery", "Battery (%)", 1, percent) }), MAX_REACHED),
        flags({ { 0xFF, "is_destination", "Is the destination" } }) },
    [52] = { "multicast", ORIGIN, number("id", "Identifier", 4), HOPS, group_packet },
}
local ECHO_MAC = bytes("echo.mac", "MAC", 16)
local ECHO = all({ bytes("echo.nonce", "Nonce", 12), if_left(16, function(c, tree)
    if peek(c, 16):bytes():tohex():find("[^0]") then ECHO_MAC(c, tree) end -- Zeros are padding.
end) })
local KIND, TYPE = declare("string", "kind", "Kind"), declare("uint8", "type", "Type")

local function kind_of(tvb)
    local id = tvb:len() > 0 and tvb(0, 1):uint()
    if id == 2 and tvb:len() >= 16 then
        local hops, originator = tvb(3, 1):uint(), tvb(12, 4):uint()
        if originator == tvb(4, 4):uint() or originator == 0 and hops == 0 then return "hello" end
    end
    return MESSAGES[id] and MESSAGES[id][1] or "unknown"
end

local function read_message(c, tree, kind)
    local range = take(c, 1)
    local parts = MESSAGES[range:uint()]
    tree:add(TYPE, range)
    if not parts then refuse(("message type %d is not known"):format(range:uint())) end
    for n = 2, #parts do parts[n](c, tree) end
    read_extensions(c, tree, kind)
end

local function show(tvb, pinfo, root, kind, read, start)
    local c, words = { tvb = tvb, at = start, stop = tvb:len(), values = {} }, { kind }
    local tree = root:add(manetd, tvb()):append_text(", " .. kind)
    tree:add(KIND, kind):set_generated()
    local sound, fault = pcall(read, c, tree, kind)
    if not sound and type(fault) ~= "table" then error(fault, 0) end -- That is a bug in this file.
    for _, name in ipairs(c.values) do
        words[#words + 1] = name:match("[^.]*$") .. "=" .. table.concat(c.values[name], ",")
    end
    local short, cut = not sound and fault.short, tvb:len() < tvb:reported_len()
    if cut and (sound or short) or short and pinfo.in_error_pkt then
        tree:add_proto_expert_info(NOTES.truncated)
        words[#words + 1] = "[truncated]"
    elseif not sound then
        tree:add_proto_expert_info(NOTES.malformed, "Malformed message: " .. fault.why)
        words[#words + 1] = "[malformed: " .. fault.why .. "]"
    end
    pinfo.cols.protocol = "manetd"
    pinfo.cols.info = table.concat(words, " ")
    return tvb:len()
end

local ports = DissectorTable.get("udp.port")
local aodv, bfd_echo = ports:get_dissector(PORT), ports:get_dissector(ECHO_PORT)

-- A dissector that meets a short message marks it, and then raises a Lua error as well. It is not
-- told of bytes that the snap length took, since that exception would jump right out of Lua.
local function pass_to(other, tvb, pinfo, root)
    if not other or tvb:len() == 0 then return 0 end
    pcall(other.call, other, tvb(0, tvb:len()):tvb(), pinfo, root)
    return tvb:len()
end

function manetd.dissector(tvb, pinfo, root)
    if pinfo.match_uint == ECHO_PORT then
        local ours = tvb:len() >= 4 and tvb(0, 4):string() == "mnt1"
        if ours then return show(tvb, pinfo, root, "echo", ECHO, 4) end
        return pass_to(bfd_echo, tvb, pinfo, root)
    end
    local id, kind = tvb:len() > 0 and tvb(0, 1):uint() or 0, kind_of(tvb)
    local ipv6 = id >= 16 and id <= 19 or id <= 4 and tostring(pinfo.net_src):find(":")
    if ipv6 or id >= 1 and id <= 4 then pass_to(aodv, tvb, pinfo, root) end
    if ipv6 then return tvb:len() end
    if kind == "unknown" and pinfo.dst_port ~= PORT then return 0 end
    return show(tvb, pinfo, root, kind, read_message, 0)
end

local declared = {}
for _, field in pairs(fields) do declared[#declared + 1] = field end
manetd.fields, manetd.experts = declared, { NOTES.malformed, NOTES.truncated }
ports:add(PORT, manetd)
ports:add(ECHO_PORT, manetd)
