package board

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
)

// A Token admits whoever has it to a board.
type Token string

const (
	tokenAlphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"
	minToken      = 26 // 130 bits
	maxTokenFile  = 256
)

// NewToken returns a random token.
func NewToken() Token { return Token(rand.Text()) }

// KeepToken returns the token in a file, which it creates if there is none.
func KeepToken(path string) (Token, error) {
	token, err := readToken(path)
	if errors.Is(err, fs.ErrNotExist) {
		token = NewToken()
		err = writeToken(path, token)
	}
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("cannot keep the token: %w; give --token-file a file in a folder of your own", err)
	}
	return token, err
}

func readToken(path string) (Token, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxTokenFile))
	if err != nil {
		return "", err
	}
	token, ok := parseToken(string(text))
	if !ok {
		return "", fmt.Errorf("%s does not hold a board's token: name a file that does not exist yet, and the board makes one", path)
	}
	info, err := file.Stat()
	if err != nil {
		return "", err
	}
	if info.Mode().Perm()&0o077 != 0 {
		return "", fmt.Errorf("%s is open to other users, who could send as you: delete it, and the board makes a new token", path)
	}
	return token, nil
}

func parseToken(text string) (Token, bool) {
	text = strings.TrimSpace(text)
	return Token(text), len(text) >= minToken && strings.Trim(text, tokenAlphabet) == ""
}

func writeToken(path string, token Token) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, token)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
