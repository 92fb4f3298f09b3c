-- Wireshark dissectors for mcagent: TS 24.282 off-network messages on UDP 8809,
-- and the clear parts of the fleet's own frames on 8810. See docs/protocol.md.

local standard = Proto("mcdata_offnet", "MCData off-network")
local fleet = Proto("mcagent", "mcagent fleet frame")

local types = {
  [0x07] = "SDS OFF-NETWORK MESSAGE", [0x08] = "SDS OFF-NETWORK NOTIFICATION",
  [0x11] = "GROUP EMERGENCY ALERT", [0x12] = "GROUP EMERGENCY ALERT ACK",
  [0x13] = "GROUP EMERGENCY ALERT CANCEL", [0x14] = "GROUP EMERGENCY ALERT CANCEL ACK",
}
local dispositions = { "UNDELIVERED", "DELIVERED", "READ", "DELIVERED AND READ", "PREVENTED BY SYSTEM" }
local contents = {
  "TEXT", "BINARY", "HYPERLINKS", "FILEURL", "LOCATION", "ENHANCED STATUS", "INTERWORKING",
  "LOCATION ALTITUDE", "LOCATION TIMESTAMP", "CODED TEXT",
}
local kinds = {
  [0x01] = "catch-up", [0x02] = "link test", [0x10] = "file symbol", [0x11] = "urgent file symbol",
  [0x12] = "file request", [0x13] = "file echo", [0x14] = "file held",
}

--- Registers fields from rows of key, ProtoField constructor, label and its further arguments.
---@param proto Proto
---@param prefix string
---@param rows table[]
---@return table<string, ProtoField>
local function declare(proto, prefix, rows)
  local fields = {}
  for _, row in ipairs(rows) do
    fields[row[1]] = ProtoField[row[2]](prefix .. "." .. row[1], table.unpack(row, 3))
  end
  proto.fields = fields
  return fields
end

local s = declare(standard, "mcdata_offnet", {
  { "type", "uint8", "Message type", base.HEX, types, 0x3F },
  { "protected", "bool", "Protected", 8, nil, 0x40 },
  { "signed", "bool", "Signed", 8, nil, 0x80 },
  { "date", "absolute_time", "Date and time", base.UTC },
  { "count", "uint8", "Number of payloads" },
  { "disposition", "uint8", "Disposition", base.DEC, dispositions },
  { "conversation", "guid", "Conversation ID" },
  { "id", "guid", "Message ID" },
  { "reply_to", "guid", "In reply to" },
  { "sender", "string", "Sender" },
  { "user", "string", "Originating user" },
  { "group", "string", "Group" },
  { "recipient", "string", "Recipient" },
  { "organization", "string", "Organization" },
  { "application", "uint8", "Application ID" },
  { "request", "uint8", "Report request", base.DEC, { "DELIVERY", "READ", "DELIVERY AND READ" }, 0x0F },
  { "content", "uint8", "Content type", base.DEC, contents },
  { "text", "string", "Text" },
  { "data", "bytes", "Data" },
  { "element", "bytes", "Other element" },
  { "iv", "bytes", "IV" },
  { "key_id", "uint32", "Key ID", base.HEX },
  { "ciphertext", "bytes", "Ciphertext and tag" },
  { "key_message", "bytes", "MIKEY-SAKKE I_MESSAGE" },
  { "signer", "bytes", "Signer's UID" },
  { "kms", "string", "KMS URI" },
  { "signature", "bytes", "ECCSI signature" },
})

local f = declare(fleet, "mcagent", {
  { "version", "uint8", "Version" },
  { "kind", "uint8", "Kind", base.HEX, kinds },
  { "key_id", "uint32", "Fleet key ID", base.HEX },
  { "session", "bytes", "Session" },
  { "counter", "uint32", "Counter" },
  { "node", "uint32", "Sending node", base.HEX },
  { "transfer", "bytes", "Transfer" },
  { "block", "uint16", "Block" },
  { "symbol", "uint32", "Symbol ID", base.DEC, nil, 0xFFFFFE00 },
  { "rest", "bytes", "Protected content" },
})

--- Reads a buffer in order. Reading past its end raises an error.
---@class Reader
---@field tvb Tvb
---@field at integer
local Reader = {}
Reader.__index = Reader

---@param tvb Tvb
---@return Reader
local function reader(tvb) return setmetatable({ tvb = tvb, at = 0 }, Reader) end

---@return boolean
function Reader:more() return self.at < self.tvb:len() end

---@param n integer
---@return TvbRange
function Reader:take(n)
  local range = self.tvb(self.at, n)
  self.at = self.at + n
  return range
end

--- Reads a value with a two-octet length, after skip octets of IEI.
---@param skip integer?
---@return TvbRange
function Reader:long(skip)
  self.at = self.at + (skip or 0)
  return self:take(self:take(2):uint())
end

--- Reports whether an ID follows that some implementations leave out.
---@return boolean
function Reader:has_id() return self:more() and self.tvb(self.at, 1):uint() < 0x21 end

---@param tree TreeItem
---@param field ProtoField
---@param range TvbRange
local function add_text(tree, field, range) tree:add(field, range, range:string(ENC_UTF_8)) end

---@param r Reader
---@param tree TreeItem
local function date(r, tree)
  local range = r:take(5)
  tree:add(s.date, range, NSTime.new(range:uint64():tonumber()))
end

local text_elements = { [0x51] = s.sender, [0x7B] = s.group, [0x7C] = s.recipient, [0x7F] = s.organization }

---@param r Reader
---@param tree TreeItem
local function elements(r, tree)
  while r:more() do
    local head = r:take(1)
    local iei = head:uint()
    if iei == 0x21 then tree:add(s.reply_to, r:take(16))
    elseif iei == 0x22 then tree:add(s.application, r:take(1))
    elseif iei >= 0x90 then tree:add(s.element, head)
    elseif iei >= 0x80 then tree:add(s.request, head)
    elseif text_elements[iei] then add_text(tree, text_elements[iei], r:long())
    elseif iei == 0x78 then
      local value = r:long()
      local content = value(0, 1):uint()
      local item = tree:add(s.content, value(0, 1))
      if value:len() > 1 then
        if content == 1 or content == 3 or content == 4 then add_text(item, s.text, value(1)) else item:add(s.data, value(1)) end
      end
    elseif iei > 0x78 or iei == 0x52 or iei == 0x53 then tree:add(s.element, r:long())
    else tree:add(s.element, r:take(r:take(1):uint()))
    end
  end
end

---@param r Reader
---@param tree TreeItem
local function protected(r, tree)
  date(r, tree)
  r:take(6) -- payload ID, sequence number and algorithm
  tree:add(s.iv, r:take(16))
  tree:add(s.key_id, r:take(4))
  tree:add(s.ciphertext, r:long(1))
  if r:more() then tree:add(s.key_message, r:long(1)) end
end

---@param r Reader
---@param tree TreeItem
local function signed(r, tree)
  local inner = reader(r:long(1):tvb())
  inner:take(1)
  protected(inner, tree)
  local signer = reader(r:long(2):tvb())
  tree:add(s.signer, signer:long(1))
  add_text(tree, s.kms, signer:long(1))
  tree:add(s.signature, r:long(1))
end

---@param r Reader
---@param tree TreeItem
---@param kind integer
local function plain(r, tree, kind)
  if kind == 0x07 or kind == 0x08 then
    if kind == 0x08 then tree:add(s.disposition, r:take(1)) end
    date(r, tree)
    if kind == 0x07 then tree:add(s.count, r:take(1)) end
    tree:add(s.conversation, r:take(16))
    tree:add(s.id, r:take(16))
  else
    add_text(tree, s.group, r:long())
    add_text(tree, s.user, r:long())
  end
  if r:has_id() then add_text(tree, kind == 0x11 and s.organization or s.sender, r:long()) end
  elements(r, tree)
end

--- Runs read, and marks the packet if it runs out of octets.
---@param tree TreeItem
---@param read function
local function guarded(tree, read)
  if not pcall(read) then tree:add_expert_info(PI_MALFORMED, PI_ERROR, "The message ends too soon") end
end

function standard.dissector(tvb, info, root)
  if tvb:len() < 2 or tvb(0, 1):uint() ~= 0x15 then return 0 end -- the port is shared with MCPTT
  local r, tree = reader(tvb), root:add(standard, tvb())
  r:take(1)
  local head = r:take(1)
  local octet = head:uint()
  for _, field in ipairs({ s.signed, s.protected, s.type }) do tree:add(field, head) end
  info.cols.protocol = "MCData"
  info.cols.info = (types[octet % 0x40] or "unknown type") .. (octet >= 0x40 and ", protected" or "")
  guarded(tree, function()
    if octet >= 0x80 then signed(r, tree)
    elseif octet >= 0x40 then protected(r, tree)
    elseif types[octet] then plain(r, tree, octet)
    end
  end)
end

function fleet.dissector(tvb, info, root)
  if tvb:len() < 2 then return 0 end
  local r, tree, kind = reader(tvb), root:add(fleet, tvb()), tvb(1, 1):uint()
  tree:add(f.version, r:take(1))
  tree:add(f.kind, r:take(1))
  info.cols.protocol = "mcagent"
  info.cols.info = kinds[kind] or "unknown kind"
  guarded(tree, function()
    if kind == 0x01 or kind == 0x02 then
      tree:add(f.key_id, r:take(4))
      tree:add(f.session, r:take(8))
      tree:add(f.counter, r:take(4))
    elseif kinds[kind] then
      tree:add(f.node, r:take(4))
      if kind ~= 0x13 then tree:add(f.transfer, r:take(8)) end
      if kind <= 0x11 then
        tree:add(f.block, r:take(2))
        tree:add(f.symbol, r:take(4))
      end
    end
    tree:add(f.rest, tvb(r.at))
  end)
end

local udp = DissectorTable.get("udp.port")
udp:add(8809, standard)
udp:add(8810, fleet)
