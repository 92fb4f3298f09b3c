package board

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"mime"
	"net/http"
	"strconv"

	"mcagent/internal/core"
	"mcagent/internal/filestore"
)

// A browser streams a download to disk only from a plain URL, which it also keeps
// in its history. So that URL has no token, but a proof that opens one file only.

type link struct {
	URL string `json:"url"`
}

func (b *Board) proof(id string) string {
	mac := hmac.New(sha256.New, []byte(b.downloadKey))
	mac.Write([]byte(id))
	return hex.EncodeToString(mac.Sum(nil))
}

// downloadLink opens the file first, so that the page can say why there is none.
func (b *Board) downloadLink(ctx context.Context, id string) (link, error) {
	content, m, err := b.daemon.OpenFile(ctx, id)
	if err != nil {
		return link{}, err
	}
	defer content.Close()
	return link{"/download/" + m.ID.String() + "/" + b.proof(m.ID.String())}, nil
}

func (b *Board) download(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	if !hmac.Equal([]byte(r.PathValue("proof")), []byte(b.proof(id))) {
		return refuse(core.Forbidden, "this download link is not valid: press Download on the board again")
	}
	content, m, err := b.daemon.OpenFile(r.Context(), id)
	if err != nil {
		return err
	}
	defer content.Close()
	header := w.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": filestore.SafeName(m.File.Name)}))
	header.Set("Content-Length", strconv.FormatInt(m.File.Size, 10))
	_, _ = io.Copy(w, content) // a browser sees a short body as a failed download
	return nil
}
