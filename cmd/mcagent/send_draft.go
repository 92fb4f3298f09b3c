package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"mcagent/internal/api"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

// maxPayload is the most that a payload's length can state (TS 24.282 15.2.13).
// The daemon knows the lower limit of each recipient.
const maxPayload = math.MaxUint16 - 1

func (f *sendFlags) check() error {
	if err := f.checkFile(); err != nil {
		return err
	}
	d := &f.draft
	switch {
	case d.To == "" && d.ReplyTo == "" && f.conversation == "":
		return usageError("say who the message is for with --to NAME; 'mcagent groups' and 'mcagent peers' list the names")
	case f.lines && d.Text != "":
		return usageError("--lines takes the texts from standard input: leave out TEXT")
	case f.lines && f.binary == "-":
		return usageError("--lines and --binary - cannot both read standard input")
	case !f.lines && f.file.path == "" && d.Text == "" && d.Status == "" && !d.Location && len(f.links) == 0 && f.binary == "":
		return usageError("there is nothing to send: give TEXT, --file, --lines, --status, --location, --link or --binary")
	case f.wait < 0:
		return usageError("--wait must not be negative")
	case len(d.ReceiptFrom) > 0 && f.receipt == mcdata.RequestNone:
		return usageError("--receipt-from asks for reports and --receipt none for none: leave one out")
	}
	return checkText(d.Text, d.Metadata, f.app)
}

// build returns the draft that the flags describe.
func (f *sendFlags) build(ctx context.Context, daemon *api.Client, stdin io.Reader) (draft core.Draft, err error) {
	if err := f.check(); err != nil {
		return draft, err
	}
	draft = f.draft
	draft.Receipt = &f.receipt
	if draft.Application, err = parseApplication(f.app); err != nil {
		return draft, err
	}
	for _, link := range f.links {
		if !isURI(link) {
			return draft, usageError(fmt.Sprintf("--link %q is not a URL: write it in full, as https://example.org/plan", link))
		}
		draft.Payloads = append(draft.Payloads, mcdata.Payload{Type: mcdata.Hyperlinks, Data: []byte(link)})
	}
	if f.binary != "" {
		data, err := readBinary(f.binary, stdin)
		if err != nil {
			return draft, err
		}
		draft.Payloads = append(draft.Payloads, mcdata.Payload{Type: mcdata.Binary, Data: data})
	}
	if f.conversation != "" {
		draft.Conversation, err = findConversation(ctx, daemon, f.conversation)
	}
	return draft, err
}

// findConversation completes a prefix. It takes a whole ID as it is, so that
// a program may begin a conversation under an ID of its own.
func findConversation(ctx context.Context, daemon *api.Client, id string) (uuid.UUID, error) {
	if whole, err := uuid.Parse(id); err == nil {
		return whole, nil
	}
	last, err := daemon.Messages(ctx, core.Page{Conversation: id, Limit: 1})
	if err != nil {
		return uuid.Nil, err
	} else if len(last) == 0 {
		return uuid.Nil, fmt.Errorf("there is no conversation %q: see 'mcagent conversations'", id)
	}
	return last[0].Conversation, nil
}

func isURI(text string) bool {
	uri, err := url.Parse(text)
	return err == nil && uri.Scheme != "" && !strings.Contains(text, " ")
}

// parseApplication reads an application ID, or an extended one, as free text or a URI.
func parseApplication(text string) (mcdata.Application, error) {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return mcdata.Application{Extended: text, URI: isURI(text)}, nil
	}
	id, err := strconv.ParseUint(text, 10, 8)
	if err != nil || id == 0 {
		return mcdata.Application{}, usageError("--app " + text + " is out of range: an application ID is from 1 to 255")
	}
	return mcdata.Application{ID: uint8(id)}, nil
}

func readBinary(path string, source io.Reader) ([]byte, error) {
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("--binary: %w", err)
		}
		defer file.Close()
		source = file
	}
	data, err := io.ReadAll(io.LimitReader(source, maxPayload+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("--binary: %w", err)
	case len(data) == 0:
		return nil, fmt.Errorf("--binary %s is empty: there is nothing to send", path)
	case len(data) > maxPayload:
		return nil, fmt.Errorf("--binary %s is too large: no message holds more than %d bytes", path, maxPayload)
	}
	return data, nil
}
