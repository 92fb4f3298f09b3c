package board

import (
	"bytes"
	"fmt"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"
	"net/http"
	"unicode"
	"unicode/utf8"

	"mcagent/internal/core"
)

const (
	maxImageBytes  = 16 << 20
	maxImagePixels = 50_000_000 // a small file can unpack to gigabytes
	maxTextBytes   = 4 << 10
	plainText      = "text/plain; charset=utf-8"
)

// preview answers with a raster image, or with the start of a text. Only the content decides, not its name or claimed type.
func (b *Board) preview(w http.ResponseWriter, r *http.Request) error {
	content, m, err := b.daemon.OpenFile(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	defer content.Close()
	wanted := m.File.Size
	if wanted > maxImageBytes {
		wanted = maxTextBytes
	}
	data := make([]byte, wanted)
	if _, err := io.ReadFull(content, data); err != nil {
		return fmt.Errorf("reading the file from the daemon: %w", err)
	}
	mediaType, shown := previewOf(data, wanted == m.File.Size)
	if mediaType == "" {
		w.WriteHeader(http.StatusNoContent)
		return nil
	} else if len(shown) == 0 {
		return refuse(core.TooLarge, "the image is too large to preview: download it")
	}
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Content-Disposition", "attachment")
	_, _ = w.Write(shown) // a browser that has gone cannot be told
	return nil
}

// previewOf returns what to show of a file that starts with data. It returns no
// type for what is neither an image nor a text, and no octets for too large an image.
func previewOf(data []byte, whole bool) (mediaType string, shown []byte) {
	var measure func(io.Reader) (image.Config, error)
	switch mediaType = http.DetectContentType(data); mediaType {
	case "image/png":
		measure = png.DecodeConfig
	case "image/jpeg":
		measure = jpeg.DecodeConfig
	case "image/gif":
		measure = gif.DecodeConfig
	default:
		return textOf(data, whole)
	}
	size, err := measure(bytes.NewReader(data))
	switch {
	case !whole || int64(size.Width)*int64(size.Height) > maxImagePixels:
		return mediaType, nil
	case err != nil:
		return "", nil
	}
	return mediaType, data
}

func textOf(data []byte, whole bool) (mediaType string, shown []byte) {
	if len(data) > maxTextBytes {
		data, whole = data[:maxTextBytes], false
	}
	for cut := 1; !whole && cut < utf8.UTFMax && len(data) > 0 && !utf8.Valid(data); cut++ {
		data = data[:len(data)-1] // part of a character
	}
	binary := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	if len(data) == 0 || !utf8.Valid(data) || bytes.ContainsFunc(data, binary) {
		return "", nil
	}
	return plainText, data
}
