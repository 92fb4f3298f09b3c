package onwire

import (
	"github.com/emiago/sipgo/sip"
)

// A Warning is a code of TS 24.282 4.9.2.
type Warning int

// The warnings that our server gives, or that our client acts on.
const (
	AuthorisationFailed    Warning = 101
	Declined               Warning = 110
	NotMember              Warning = 116
	NotAffiliated          Warning = 120
	CannotDecrypt          Warning = 140
	NoBinding              Warning = 141
	TargetUnknown          Warning = 145
	BadIndicators          Warning = 150
	NoSuchGroup            Warning = 163
	NobodyAffiliated       Warning = 198
	BodyMissing            Warning = 199
	MayNotTransmit         Warning = 200
	MayNotTransmitInGroup  Warning = 201
	OverSignallingLimit    Warning = 203
	SDSTargetUnknown       Warning = 204
	FDTargetUnknown        Warning = 205
	SDSNotAllowed          Warning = 206
	NotOneFDMessage        Warning = 209
	NotOneURL              Warning = 210
	NotAFileURL            Warning = 211
	NoSuchFile             Warning = 212
	FDNotAllowed           Warning = 213
	NoSuchMessage          Warning = 216
	GroupSDSTooLarge       Warning = 217
	SDSTooLarge            Warning = 218
	FileTooLarge           Warning = 220
	MayNotOpenSession      Warning = 221
	MayNotOpenGroupSession Warning = 222
	NoSuchSession          Warning = 224
	TargetNotAllowed       Warning = 229
	Deferred               Warning = 231
	StoredForLater         Warning = 232
	MayNotSendEmergency    Warning = 233
	MayNotSendPeril        Warning = 236
	AdhocAgainstPolicy     Warning = 237
	MayNotFormAdhoc        Warning = 238
	AdhocMembersUnknown    Warning = 240
	MayNotJoinAdhoc        Warning = 241
	AdhocTooLarge          Warning = 242
	MayNotChangeAdhoc      Warning = 243
	AdhocUnknown           Warning = 247
)

// words are ours, and not the standard's texts: peers match the digits only.
var words = map[Warning]string{
	101: "the server does not accept this user's token",
	102: "the user is affiliated to too many groups",
	110: "the recipient declined",
	113: "the server has no document for the group",
	114: "the server cannot reach the group's document",
	115: "the group is disabled",
	116: "the user is not a member of the group",
	120: "the user is not affiliated to the group",
	136: "the server cannot use the key message",
	139: "an integrity check failed",
	140: "the server cannot decrypt the signalling",
	141: "the server does not know this registration",
	142: "the server cannot find the controlling function",
	145: "nobody answers to that name",
	148: "the group has been regrouped",
	149: "a correction follows",
	150: "the emergency indicators contradict each other",
	163: "there is no such group",
	167: "the group is only a template and carries no messages",
	168: "the group is only a template and carries no alerts",
	198: "nobody else is affiliated to the group",
	199: "a part of the request is missing",
	200: "the user may not send",
	201: "the user may not send in this group",
	202: "the request is over the user's size limit",
	203: "the message is too large for the signalling plane",
	204: "the server does not know the message's recipient",
	205: "the server does not know the file's recipient",
	206: "the group does not allow messages",
	207: "the group does not support messages",
	208: "the request is over the group's size limit",
	209: "the request must announce exactly one file",
	210: "the announcement must have exactly one URL",
	211: "the announcement's payload is not a file URL",
	212: "the content server has no file at that URL",
	213: "the group does not allow files",
	214: "the group does not support files",
	215: "the request is queued",
	216: "the report matches no message that the server passed on",
	217: "the message is too large for the group",
	218: "the private message is too large",
	219: "the file is too large for the group",
	220: "the file is too large",
	221: "the user may not start a private session",
	222: "the user may not start a group session",
	223: "the conversation or message ID is missing",
	224: "there is no such transmission",
	228: "the user is authorised on too many devices",
	229: "the user may not send to that recipient",
	230: "the recipient does not accept this sender",
	231: "the recipient has put it off",
	232: "it is stored for later delivery",
	233: "the user may not send or cancel an emergency",
	234: "the user may not control storage",
	235: "the storage request names no target",
	236: "the user may not send or cancel imminent peril",
	237: "policy forbids this ad hoc group",
	238: "the user may not form an ad hoc group",
	239: "the server does not support ad hoc groups",
	240: "the ad hoc group's members cannot be determined",
	241: "the user may not take part in an ad hoc group",
	242: "the ad hoc group has too many members",
	243: "the user may not change the ad hoc group's members",
	247: "the ad hoc group cannot be determined",
}

// Words returns what w means, or "".
func (w Warning) Words() string { return words[w] }

// Fault returns the refusal that goes with w.
func (w Warning) Fault() *Fault {
	switch w {
	case NoBinding, NoSuchGroup, NoSuchSession:
		return &Fault{Status: sip.StatusNotFound, Warning: w}
	case Declined, Deferred, AdhocUnknown:
		return &Fault{Status: sip.StatusTemporarilyUnavailable, Warning: w}
	case StoredForLater:
		return &Fault{Status: sip.StatusAccepted, Warning: w}
	}
	return &Fault{Status: sip.StatusForbidden, Warning: w}
}

// Because returns the refusal that goes with w, and says more than its words do.
func (w Warning) Because(detail string) *Fault {
	f := w.Fault()
	f.Detail = detail
	return f
}
