package msrp

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/mail"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pion/sdp/v3"
)

// A File is what an offer says of the file that its session is for (RFC 5547).
// Any field may be empty. From a peer, all are mere claims, and Name is no safe path.
type File struct {
	Name string
	Type string
	Size int64
	// HashAlgorithm is a name from IANA's registry of hash functions, such as sha-1 or sha-256.
	HashAlgorithm string
	Hash          []byte
	Created       time.Time
	// TransferID tells one transfer from the next. [Endpoint.Offer] makes one up if it is empty.
	TransferID string
}

func colonHex(b []byte) string { return strings.ReplaceAll(fmt.Sprintf("% X", b), " ", ":") }

func parseColonHex(text string) ([]byte, error) {
	return hex.DecodeString(strings.ReplaceAll(text, ":", ""))
}

// nameEscapes are the octets that a file's name cannot hold as they are.
var nameEscapes = strings.NewReplacer("%", "%25", `"`, "%22", "\r", "%0D", "\n", "%0A", "\x00", "%00", "/", "%2F", `\`, "%5C")

var (
	selectorForm = regexp.MustCompile(`(?:[^\s"]|"[^"]*")+`)
	typeForm     = regexp.MustCompile(`^[!#-~]+/[!#-~]+(?:"[ !#-~]*"[!#-~]*)*$`)
	createdForm  = regexp.MustCompile(`creation:"([^"]*)"`)
)

func (f *File) describe(media *sdp.MediaDescription) error {
	if f.Type != "" && !typeForm.MatchString(f.Type) || len(f.Hash) > 0 && !isWord(f.HashAlgorithm) || f.TransferID != "" && !isWord(f.TransferID) {
		return errors.New("the file's type, hash algorithm or transfer ID is not valid")
	}
	var selectors []string
	add := func(present bool, selector string) {
		if present {
			selectors = append(selectors, selector)
		}
	}
	add(f.Name != "", `name:"`+nameEscapes.Replace(f.Name)+`"`)
	add(f.Type != "", "type:"+f.Type)
	add(f.Size > 0, "size:"+strconv.FormatInt(f.Size, 10))
	add(len(f.Hash) > 0, "hash:"+f.HashAlgorithm+":"+colonHex(f.Hash))
	media.WithValueAttribute("file-selector", strings.Join(selectors, " "))
	if f.TransferID != "" {
		media.WithValueAttribute("file-transfer-id", f.TransferID)
	}
	if !f.Created.IsZero() {
		media.WithValueAttribute("file-date", `creation:"`+f.Created.Format(time.RFC1123Z)+`"`)
	}
	return nil
}

// parseFile returns nil for a stream that is not for a file.
func parseFile(media *sdp.MediaDescription) (*File, error) {
	selectors, found := media.Attribute("file-selector")
	if !found {
		return nil, nil
	}
	f := new(File)
	for _, selector := range selectorForm.FindAllString(selectors, -1) {
		var err error
		switch name, value, _ := strings.Cut(selector, ":"); name {
		case "name":
			f.Name, err = url.PathUnescape(strings.Trim(value, `"`))
		case "type":
			f.Type = value
		case "size":
			var size uint64
			size, err = strconv.ParseUint(value, 10, 63)
			f.Size = int64(size)
		case "hash":
			f.HashAlgorithm, value, _ = strings.Cut(strings.ToLower(value), ":")
			f.Hash, err = parseColonHex(value)
		}
		if err != nil {
			return nil, fmt.Errorf("a=file-selector: %w", err)
		}
	}
	f.TransferID, _ = media.Attribute("file-transfer-id")
	dates, _ := media.Attribute("file-date")
	if part := createdForm.FindStringSubmatch(dates); part != nil {
		f.Created, _ = mail.ParseDate(part[1]) // a file is still worth having without its date
	}
	return f, nil
}
