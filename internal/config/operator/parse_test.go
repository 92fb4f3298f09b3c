package operator

import (
	"encoding/binary"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"golang.org/x/text/encoding/charmap"

	"mcagent/internal/config"
	"mcagent/mcdata"
)

func inUTF16(order binary.AppendByteOrder, mark, declared string) func(string) string {
	return func(text string) string {
		var data []byte
		for _, unit := range utf16.Encode([]rune(mark + strings.Replace(text, "UTF-8", declared, 1))) {
			data = order.AppendUint16(data, unit)
		}
		return string(data)
	}
}

// reprefixed renames each prefix, and gives one to the default namespace.
func reprefixed(text string) string {
	text = regexp.MustCompile(`(</?|xmlns:)(\w+[:=])`).ReplaceAllString(text, "${1}other$2")
	text = regexp.MustCompile(`(</?)([\w-]+[\s/>])`).ReplaceAllStringFunc(text, func(tag string) string {
		if strings.HasPrefix(tag, "</") {
			return "</n0:" + tag[2:]
		}
		return "<n0:" + tag[1:]
	})
	return strings.Replace(text, "xmlns=", "xmlns:n0=", 1)
}

// settings returns what an import made of documents, less what is random.
func settings(t *testing.T, options Options, texts []string) (config.Bundle, []Ignored) {
	t.Helper()
	b, report, err := importTexts(options, texts...)
	succeed(t, err)
	b.Keys, b.User.UserInfo = config.Keys{}, mcdata.UserInfoID{}
	return *b, report.Ignored
}

func sameInEachSpelling(t *testing.T, options Options, texts ...string) {
	want, wantIgnored := settings(t, options, texts)
	for name, respell := range map[string]func(string) string{
		"byte-order mark":        func(s string) string { return "\uFEFF" + s },
		"CRLF":                   func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"UTF-16LE":               inUTF16(binary.LittleEndian, "\uFEFF", "UTF-16"),
		"UTF-16BE":               inUTF16(binary.BigEndian, "\uFEFF", "UTF-16"),
		"UTF-16LE, stale":        inUTF16(binary.LittleEndian, "\uFEFF", "UTF-8"),
		"UTF-16BE, stale":        inUTF16(binary.BigEndian, "\uFEFF", "UTF-8"),
		"UTF-16BE with no mark":  inUTF16(binary.BigEndian, "", "UTF-16BE"),
		"UTF-8 that says UTF-16": func(s string) string { return strings.Replace(s, "UTF-8", "utf-16", 1) },
		"other prefixes":         reprefixed,
	} {
		t.Run(name, func(t *testing.T) {
			var respelt []string
			for _, text := range slices.Backward(texts) {
				respelt = append(respelt, respell(text))
			}
			got, ignored := settings(t, options, respelt)
			equal(t, "the bundle", got, want)
			equal(t, "what is ignored", ignored, wantIgnored)
		})
	}
}

func TestSpellingAndOrderMakeNoDifference(t *testing.T) {
	sameInEachSpelling(t, Options{}, fixtures(t)...)
}

func TestACodePageIsReadOnlyIfDeclared(t *testing.T) {
	profile, err := charmap.ISO8859_1.NewEncoder().String(fixtures(t)[0])
	succeed(t, err)
	if _, _, err := importTexts(Options{}, profile); err == nil || !strings.HasPrefix(err.Error(), "profile.xml:7: ") {
		t.Errorf("an undeclared code page gives %v", err)
	}
	b, _, err := importTexts(Options{}, strings.Replace(profile, "UTF-8", "ISO-8859-1", 1))
	succeed(t, err)
	equal(t, "the organisation", b.User.Organization, "Feuerwehr Süd")
}

func TestWhatIsNoDocumentIsRefused(t *testing.T) {
	good := fixtures(t)
	for _, c := range []struct{ text, want string }{
		{"", "extra.xml:1: the file holds no XML"},
		{"id,name\n", "extra.xml:1: this is not XML"},
		{"\x00\x00\x01\xff", "extra.xml:1: this is not a text file"},
		{"<a>\n<b></a>", "extra.xml:2: this is not well-formed"},
		{good[0][:400], "extra.xml:7: this is not well-formed"},
		{"<a/>\n<a/>", "extra.xml:2: a second document"},
		{"<a>\n<x:b/></a>", `extra.xml:2: the prefix "x" is not declared`},
		{"\n<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>", "extra.xml:2: a DOCTYPE"},
		{`<schema xmlns="http://www.w3.org/2001/XMLSchema"/>`, "extra.xml:1: this is a schema"},
		{`<group xmlns="urn:other"/>`, `extra.xml:1: the root is "group" in the namespace "urn:other"`},
		{strings.Repeat("<a>\n", 1000), "extra.xml:33: elements are nested"},
		{"<a>" + strings.Repeat("<b/>", maxElements), "extra.xml:1: the document has more than"},
		{strings.Repeat(" ", maxFileSize+1), "extra.xml: the file is over the limit of 4 MiB"},
		{strings.ReplaceAll(good[0], "sip:ada@", "sip:eve@"), `extra.xml:2: mcdata-user-profile: this is a profile of "sip:eve@fire.example", and profile.xml`},
		{good[1] + "\n", "extra.xml:2: service-configuration-info: service.xml is a service configuration too"},
		{good[2] + "\n", `extra.xml:4: list-service: "sip:engine7@fire.example" is also described at engine7.xml:4`},
	} {
		if _, _, err := importTexts(Options{}, append(good[:3:3], c.text)...); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%.40q gives %v, not %s", c.text, err, c.want)
		}
	}
}
