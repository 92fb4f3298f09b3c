package board

import (
	"context"
	"net/http"

	"mcagent/internal/core"
	"mcagent/mcdata"
)

// routes is all that a browser can ask. Each calls a method of the API's client,
// so no path, header or unknown field from a browser reaches the daemon.
func (b *Board) routes() http.Handler {
	calls := http.NewServeMux()
	calls.Handle("GET /api/snapshot", answer(b.nextSnapshot))
	calls.Handle("POST /api/messages", answer(withBody(b.send)))
	calls.Handle("POST /api/messages/{id}/read", answer(byID(b.daemon.MarkRead)))
	calls.Handle("POST /api/files/{id}/accept", answer(byID(b.daemon.AcceptFile)))
	calls.Handle("POST /api/files/{id}/reject", answer(byID(b.daemon.RejectFile)))
	calls.Handle("GET /api/files/{id}/preview", handler(b.preview))
	calls.Handle("GET /api/files/{id}/link", answer(byID(b.downloadLink)))
	calls.Handle("POST /api/rollcalls", answer(withBody(b.startRollCall)))
	calls.Handle("POST /api/rollcalls/{id}/answer", answer(byID(b.answerRollCall)))
	calls.Handle("/", handler(func(http.ResponseWriter, *http.Request) error {
		return refuse(core.NotFound, "the board does not pass that on: use the command line or the local API")
	}))

	mux := http.NewServeMux()
	mux.Handle("/api/", b.admit(calls))
	mux.Handle("GET /download/{id}/{proof}", handler(b.download))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, page, "page/index.html") })
	mux.HandleFunc("GET /page/{name}", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, page, "page/"+r.PathValue("name"))
	})
	return mux
}

// A draft is the part of [core.Draft] that the page may fill in.
type draft struct {
	To       string          `json:"to"`
	Text     string          `json:"text"`
	Priority mcdata.Priority `json:"priority"`
	ReplyTo  string          `json:"reply_to"`
}

func (b *Board) send(ctx context.Context, d draft) ([]core.Message, error) {
	return b.daemon.Send(ctx, []core.Draft{{To: d.To, Text: d.Text, Priority: d.Priority, ReplyTo: d.ReplyTo, Receipt: new(mcdata.RequestBoth)}})
}

type rollCallRequest struct {
	Group string `json:"group"`
}

func (b *Board) startRollCall(ctx context.Context, r rollCallRequest) (core.RollCall, error) {
	return b.daemon.StartRollCall(ctx, r.Group, "")
}

func (b *Board) answerRollCall(ctx context.Context, id string) (core.RollCall, error) {
	return b.daemon.AnswerRollCall(ctx, id, "")
}
