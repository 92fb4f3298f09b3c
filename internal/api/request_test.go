package api

import (
	"errors"
	"net/url"
	"testing"
	"unicode/utf8"

	"mcagent/internal/core"
)

func FuzzBody(f *testing.F) {
	f.Add([]byte(`[{"to":"crew","text":"hi","receipt":"both","payloads":[{"type":"binary","data":"AAE="}]}]`))
	f.Add([]byte("[{\"text\":\"\xff\\ud800\"}] x"))
	f.Fuzz(func(t *testing.T, body []byte) {
		drafts, err := decode[[]core.Draft](body)
		if err != nil {
			if refusal, ok := errors.AsType[*core.Error](err); !ok || refusal.Code != core.Invalid {
				t.Errorf("the error is %#v", err)
			}
			return
		}
		for _, draft := range drafts {
			if !utf8.ValidString(draft.Text) {
				t.Errorf("the text is %q", draft.Text)
			}
		}
	})
}

func FuzzPage(f *testing.F) {
	f.Add("after=0&limit=10&with=sip%3Aa%40b")
	f.Add("before=7&conversation=3f9a")
	f.Fuzz(func(t *testing.T, text string) {
		if checkQuery(text, pageParameters) != nil {
			return
		}
		query, _ := url.ParseQuery(text)
		page, err := parsePage(query)
		if err != nil {
			return
		}
		if again, err := parsePage(pageQuery(page)); err != nil || again != page || page.Limit > MaxPage {
			t.Errorf("%+v came back as %+v, %v", page, again, err)
		}
	})
}
