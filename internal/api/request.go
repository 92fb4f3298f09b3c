package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"mcagent/internal/core"
)

func invalid(message string) error { return refuse(core.Invalid, message) }

// readBody decodes the request's body. An empty one is the zero document.
func readBody[T any](r *http.Request) (document T, err error) {
	body, err := io.ReadAll(io.LimitReader(r.Body, MaxBody+1))
	switch {
	case err != nil:
		return document, invalid("the body broke off: " + err.Error())
	case len(body) > MaxBody:
		return document, refuse(core.TooLarge, fmt.Sprintf("the body is over the limit of %d bytes: send less at once", MaxBody))
	}
	return decode[T](body)
}

func decode[T any](body []byte) (document T, err error) {
	// Left to encoding/json, bad octets would become U+FFFD in silence.
	if !utf8.Valid(body) {
		return document, invalid("the body is not valid UTF-8: convert the text, or send it as a binary payload")
	}
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, []byte("\uFEFF"))))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&document); err != nil && !errors.Is(err, io.EOF) {
		return document, invalid(explainJSON(err))
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return document, invalid("the body goes on after its JSON document")
	}
	return document, nil
}

// explainJSON words a decoding error without the names of Go types.
func explainJSON(err error) string {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Sprintf("the body is not JSON: %v, at byte %d", syntax, syntax.Offset)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Sprintf("%s cannot be a JSON %s", cmp.Or(mismatch.Field, "the body"), mismatch.Value)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return "the body is not JSON: it ends too soon"
	}
	return "in the body: " + strings.TrimPrefix(err.Error(), "json: ")
}

// checkQuery refuses what a handler would otherwise ignore.
func checkQuery(query string, known []string) error {
	values, err := url.ParseQuery(query)
	if err != nil {
		return invalid("the query is malformed: " + err.Error())
	}
	for name, given := range values {
		switch {
		case !slices.Contains(known, name):
			return invalid(fmt.Sprintf("unknown parameter %q: this route takes %s", name, cmp.Or(strings.Join(known, ", "), "none")))
		case len(given) > 1:
			return invalid("the parameter " + name + " is given more than once")
		case !utf8.ValidString(given[0]):
			return invalid("the parameter " + name + " is not valid UTF-8")
		}
	}
	return nil
}

// number returns a parameter's value, or 0 if it is absent.
func number(query url.Values, name string) (uint64, error) {
	if !query.Has(name) {
		return 0, nil
	}
	n, err := strconv.ParseUint(query.Get(name), 10, 64)
	if err != nil {
		return 0, invalid(fmt.Sprintf("the parameter %s must be a whole number, not %q", name, query.Get(name)))
	}
	return n, nil
}

// truth returns a parameter's value, or false if it is absent.
func truth(query url.Values, name string) (bool, error) {
	if value := query.Get(name); query.Has(name) && value != "true" && value != "false" {
		return false, invalid(fmt.Sprintf("the parameter %s must be true or false, not %q", name, value))
	}
	return query.Get(name) == "true", nil
}

var pageParameters = []string{"before", "after", "limit", "conversation", "with"}

func parsePage(query url.Values) (core.Page, error) {
	before, beforeErr := number(query, "before")
	after, afterErr := number(query, "after")
	limit, limitErr := number(query, "limit")
	switch err := cmp.Or(beforeErr, afterErr, limitErr); {
	case err != nil:
		return core.Page{}, err
	case query.Has("before") && query.Has("after"):
		return core.Page{}, invalid("give before or after, not both")
	case limit > MaxPage:
		return core.Page{}, invalid(fmt.Sprintf("the limit of a page is at most %d: ask for the rest with before or after", MaxPage))
	}
	return core.Page{Before: before, After: after, Forward: query.Has("after"), Limit: int(limit),
		Conversation: query.Get("conversation"), With: query.Get("with")}, nil
}

// pageQuery is the inverse of parsePage.
func pageQuery(page core.Page) url.Values {
	query := url.Values{}
	if page.Forward {
		query.Set("after", strconv.FormatUint(page.After, 10))
	} else if page.Before != 0 {
		query.Set("before", strconv.FormatUint(page.Before, 10))
	}
	if page.Limit != 0 {
		query.Set("limit", strconv.Itoa(page.Limit))
	}
	if page.Conversation != "" {
		query.Set("conversation", page.Conversation)
	}
	if page.With != "" {
		query.Set("with", page.With)
	}
	return query
}
