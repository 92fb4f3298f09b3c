package onwire

import (
	"cmp"
	"strconv"

	"mcagent/mcdata"
)

const (
	spaceInfo        = "urn:3gpp:ns:mcdataInfo:1.0"
	spaceLists       = "urn:ietf:params:xml:ns:resource-lists"
	spacePIDF        = "urn:ietf:params:xml:ns:pidf"
	spaceAffiliation = "urn:3gpp:ns:mcdataPresInfo:1.0"
	spaceAlias       = "urn:3gpp:ns:mcdataPresInfoFA:1.0"
	spaceLocation    = "urn:3gpp:ns:mcdataLocationInfo:1.0"
	spaceSettings    = "urn:oma:params:xml:ns:poc:poc-settings"
)

// A RequestType is the request-type of mcdata-info. Reports and alerts have none.
type RequestType string

// The request types.
const (
	PrivateSDS  RequestType = "one-to-one-sds"
	GroupSDS    RequestType = "group-sds"
	PrivateFD   RequestType = "one-to-one-fd"
	GroupFD     RequestType = "group-fd"
	Notify      RequestType = "notify"
	AliasStatus RequestType = "functional-alias-status-determination"

	PrivateSession RequestType = "one-to-one-sds-session"
	GroupSession   RequestType = "group-sds-session"

	AdhocSDS      RequestType = "ad-hoc-group-sds"
	AdhocFD       RequestType = "adhoc-group-fd-session"
	AdhocSession  RequestType = "adhoc-group-sds-session"
	AdhocForm     RequestType = "ad-hoc-group-determination"
	AdhocAdd      RequestType = "adhoc-group-data-comn-add-participants-request"
	AdhocRemove   RequestType = "adhoc-group-data-comn-remove-participants-request"
	AdhocRelease  RequestType = "adhoc-group-data-comn-release-notification-request"
	AdhocUserlist RequestType = "get-userlist-adhoc-group-data-comn-request"

	// These are mcagent's own.
	AdhocState     RequestType = "mcagent-adhoc-state"
	Situation      RequestType = "mcagent-situation"
	ReleaseSession RequestType = "mcagent-release-session"
)

// ForGroup reports whether a message, file or session of this type names a group, and not a user.
func (t RequestType) ForGroup() bool {
	return t == GroupSDS || t == GroupFD || t == GroupSession || t == AdhocSDS || t == AdhocFD || t == AdhocSession
}

// IsSession reports whether an INVITE of this type is for more than one message.
func (t RequestType) IsSession() bool {
	return t == PrivateSession || t == GroupSession || t == AdhocSession
}

// IsFile reports whether the type is that of a file.
func (t RequestType) IsFile() bool { return t == PrivateFD || t == GroupFD || t == AdhocFD }

// A Flag is a boolean element, where false and absent differ.
type Flag string

// The flags.
const (
	Absent Flag = ""
	True   Flag = "true"
	False  Flag = "false"
)

// Info is the mcdata-info body (TS 24.282 annex D.1).
type Info struct {
	Token        string      `json:"-"`
	Type         RequestType `json:",omitempty"`
	RequestURI   mcdata.ID   `json:",omitempty"`
	CallingUser  mcdata.ID   `json:",omitempty"`
	CalledParty  mcdata.ID   `json:",omitempty"`
	CallingGroup mcdata.ID   `json:",omitempty"`
	Alert        Flag        `json:",omitempty"`
	OriginatedBy mcdata.ID   `json:",omitempty"`
	ClientID     string      `json:",omitempty"`

	Emergency     Flag      `json:",omitempty"`
	Peril         Flag      `json:",omitempty"`
	AlertReceived Flag      `json:",omitempty"`
	ToAlias       Flag      `json:",omitempty"`
	Alias         mcdata.ID `json:",omitempty"`
	CalledAlias   mcdata.ID `json:",omitempty"`
	Organization  string    `json:",omitempty"`

	EndToEnd      Flag      `json:",omitempty"`
	Preconfigured mcdata.ID `json:",omitempty"`
	Criteria      string    `json:",omitempty"`

	// The elements that follow are mcagent's own. The numbers are decimal.

	Lifetime string    `json:",omitempty"` // milliseconds
	Revision string    `json:",omitempty"`
	Nonce    string    `json:",omitempty"`
	Creator  mcdata.ID `json:",omitempty"`
	Name     string    `json:",omitempty"`
	Status   string    `json:",omitempty"`
}

// SetPriority sets the indicator of a priority.
func (i *Info) SetPriority(p mcdata.Priority) {
	switch p {
	case mcdata.Emergency:
		i.Emergency = True
	case mcdata.ImminentPeril:
		i.Peril = True
	case mcdata.Normal:
	}
}

// Priority returns what the indicators say.
func (i *Info) Priority() mcdata.Priority {
	switch {
	case i.Emergency == True || i.Alert == True:
		return mcdata.Emergency
	case i.Peril == True:
		return mcdata.ImminentPeril
	}
	return mcdata.Normal
}

// StandsDown reports whether the request cancels a group's emergency and imminent-peril state.
func (i *Info) StandsDown() bool { return i.Emergency == False && i.Peril == False }

// An infoField ties an element to a field. Its wrapper is "" if it is plain.
type infoField struct {
	name, wrapper string
	value         *string
	flag          bool
}

// fields lists the elements in the schema's order: those before anyExt, and those in it.
func (i *Info) fields() (main, extra []infoField) {
	uri := func(name string, id *mcdata.ID) infoField { return infoField{name, "mcdataURI", (*string)(id), false} }
	flag := func(name, wrapper string, f *Flag) infoField { return infoField{name, wrapper, (*string)(f), true} }
	main = []infoField{
		{"mcdata-access-token", "mcdataString", &i.Token, false},
		{"request-type", "", (*string)(&i.Type), false},
		uri("mcdata-request-uri", &i.RequestURI), uri("mcdata-calling-user-id", &i.CallingUser),
		uri("mcdata-called-party-id", &i.CalledParty), uri("mcdata-calling-group-id", &i.CallingGroup),
		flag("alert-ind", "mcdataBoolean", &i.Alert), uri("originated-by", &i.OriginatedBy),
		{"mcdata-client-id", "mcdataString", &i.ClientID, false},
	}
	extra = []infoField{
		flag("emergency-ind", "", &i.Emergency), flag("imminentperil-ind", "", &i.Peril), flag("alert-ind-rcvd", "", &i.AlertReceived),
		{"mc-org", "", &i.Organization, false},
		uri("functional-alias-URI", &i.Alias), uri("called-functional-alias-URI", &i.CalledAlias),
		flag("call-to-functional-alias-ind", "", &i.ToAlias),
		flag("end-to-end-security", "", &i.EndToEnd), uri("preconfigured-group-id", &i.Preconfigured),
		{"comn-participants-criteria", "", &i.Criteria, false},
		{"mcagent-time-to-live", "", &i.Lifetime, false}, {"mcagent-revision", "", &i.Revision, false}, {"mcagent-nonce", "", &i.Nonce, false},
		uri("mcagent-creator", &i.Creator), {"mcagent-name", "", &i.Name, false}, {"mcagent-status", "", &i.Status, false},
	}
	return main, extra
}

// Marshal returns the body.
func (i *Info) Marshal() []byte {
	write := func(d *document, fields []infoField) {
		for _, f := range fields {
			switch {
			case *f.value == "":
			case f.wrapper == "":
				d.put(`<%>%</%>`, f.name, *f.value, f.name)
			default:
				d.put(`<% type="Normal"><%>%</%></%>`, f.name, f.wrapper, *f.value, f.wrapper, f.name)
			}
		}
	}
	d, extension := newDocument(), new(document)
	main, extra := i.fields()
	d.put(`<mcdatainfo xmlns="%"><mcdata-Params>`, spaceInfo)
	write(d, main)
	if write(extension, extra); extension.Len() > 0 {
		d.put("<anyExt>" + extension.String() + "</anyExt>")
	}
	d.put(`</mcdata-Params></mcdatainfo>`)
	return d.Bytes()
}

// ParseInfo reads an mcdata-info body. It fails with a [*Fault].
func ParseInfo(data []byte) (i Info, err error) {
	root, err := parseXML(data, spaceInfo, "mcdatainfo")
	if err != nil {
		return i, err
	}
	main, extra := i.fields()
	for _, f := range append(main, extra...) {
		switch *f.value = root.first(f.name).value(); {
		case *f.value == "":
		case f.flag:
			set, err := strconv.ParseBool(*f.value)
			if err != nil {
				return i, Malformed(f.name + " is not a boolean")
			}
			*f.value = strconv.FormatBool(set)
		case f.wrapper == "mcdataURI":
			if _, err := checkID(*f.value); err != nil {
				return i, err
			}
		}
	}
	return i, nil
}

func marshalList(ids []mcdata.ID) []byte {
	d := newDocument()
	d.put(`<resource-lists xmlns="%"><list>`, spaceLists)
	for _, id := range ids {
		d.put(`<entry uri="%"/>`, string(id))
	}
	d.put(`</list></resource-lists>`)
	return d.Bytes()
}

func parseList(data []byte) (ids []mcdata.ID, err error) {
	root, err := parseXML(data, spaceLists, "resource-lists")
	for _, entry := range root.all("entry") {
		id, err := checkID(entry.attribute("uri"))
		if err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, err
}

// Presence is a PIDF body: a client's affiliations (TS 24.282 clause 8), or its
// functional aliases (clause 22).
type Presence struct {
	User    mcdata.ID
	Client  string
	Aliases bool
	IDs     []mcdata.ID // wanted, or with Granted in force
	Granted bool        // it is the server's answer, in a NOTIFY
	Request string      // the p-id that ties an answer to a PUBLISH
}

// presenceNames are the names that differ between the two kinds.
type presenceNames struct{ space, element, attribute, request, active string }

func (p *Presence) names() presenceNames {
	if p.Aliases {
		return presenceNames{spaceAlias, "functionalAlias", "functionalAliasID", "p-id-fa", "activated"}
	}
	return presenceNames{spaceAffiliation, "affiliation", "group", "p-id", "affiliated"}
}

func (p *Presence) marshal() []byte {
	d, names := newDocument(), p.names()
	d.put(`<presence xmlns="%" xmlns:mc="%" entity="%"><tuple id="%"><status>`, spacePIDF, names.space, string(p.User), p.Client)
	for _, id := range p.IDs {
		if d.put(`<mc:% %="%"`, names.element, names.attribute, string(id)); p.Granted {
			d.put(` status="%"`, names.active)
		}
		d.put(`/>`)
	}
	d.put(`</status></tuple>`)
	if p.Request != "" {
		d.put(`<mc:%>%</mc:%>`, names.request, p.Request, names.request)
	}
	d.put(`</presence>`)
	return d.Bytes()
}

// parsePresence returns one Presence for each client, or a single empty one.
func parsePresence(data []byte) (all []Presence, err error) {
	root, err := parseXML(data, spacePIDF, "presence")
	if err != nil {
		return nil, err
	}
	base := Presence{User: mcdata.ID(root.attribute("entity")), Aliases: cmp.Or(root.first("functionalAlias"), root.first("p-id-fa")) != nil}
	names := base.names()
	base.Request = root.first(names.request).value()
	for _, tuple := range root.all("tuple") {
		p := base
		p.Client = tuple.attribute("id")
		for _, n := range tuple.all(names.element) {
			id, err := checkID(n.attribute(names.attribute))
			if err != nil {
				return nil, err
			}
			status := n.attribute("status")
			if p.Granted = p.Granted || status != ""; status == "" || status == names.active {
				p.IDs = append(p.IDs, id)
			}
		}
		all = append(all, p)
	}
	if len(all) == 0 {
		all = append(all, base)
	}
	return all, nil
}

func marshalSettings(client string) []byte {
	d := newDocument()
	d.put(`<poc-settings xmlns="%" xmlns:mcs="urn:3gpp:mcsSettings:1.0"><entity id="%"><mcs:selected-user-profile-index>`+
		`<mcs:user-profile-index>0</mcs:user-profile-index></mcs:selected-user-profile-index></entity></poc-settings>`, spaceSettings, client)
	return d.Bytes()
}

// marshalLocation writes the two 24-bit values of TS 23.032, which are also those of a LOCATION payload.
func marshalLocation(p *mcdata.Position, alert bool) []byte {
	kind := "NonEmergency"
	if alert {
		kind = "Emergency"
	}
	point := p.Payloads()[0].Data
	threeBytes := func(b []byte) string { return strconv.Itoa(int(b[0])<<16 | int(b[1])<<8 | int(b[2])) }
	d := newDocument()
	d.put(`<location-info xmlns="%"><Report ReportType="%"><CurrentLocation><CurrentCoordinate>`+
		`<longitude type="Normal"><threebytes>%</threebytes></longitude><latitude type="Normal"><threebytes>%</threebytes></latitude>`+
		`</CurrentCoordinate></CurrentLocation></Report></location-info>`, spaceLocation, kind, threeBytes(point[3:]), threeBytes(point[:3]))
	return d.Bytes()
}

// parseLocation returns nil for coordinates that make no sense: they are no reason to lose an alert.
func parseLocation(data []byte) (*mcdata.Position, error) {
	root, err := parseXML(data, spaceLocation, "location-info")
	var point []byte
	for _, name := range []string{"latitude", "longitude"} {
		if n, err := strconv.ParseUint(root.first("CurrentCoordinate").first(name).value(), 10, 24); err == nil {
			point = append(point, byte(n>>16), byte(n>>8), byte(n))
		}
	}
	return (&mcdata.SDS{Payloads: []mcdata.Payload{{Type: mcdata.Location, Data: point}}}).Position(), err
}
