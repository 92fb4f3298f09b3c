package content

import (
	"errors"
	"io"
	"net/http"
	"time"

	"mcagent/mcdata"
)

// An Upload is room for one file, which is taken before any of it is read, so
// that several at once cannot pass the quota. It must be closed.
type Upload struct {
	Room int64

	server  *Server
	owner   mcdata.ID
	expires time.Time
	settled usage
}

// Reserve begins an upload of a length, which is -1 if it is not known. It fails with a [Refusal].
func (s *Server) Reserve(user mcdata.ID, length int64) (*Upload, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	limits, used := s.config.Content, s.usageOf[user]
	free := int64(limits.Quota) - used.octets
	room := min(int64(limits.FileSize), free)
	if length >= 0 {
		room = min(room, length)
	}
	switch {
	case length > int64(limits.FileSize)+envelope:
		return nil, Refusal(http.StatusRequestEntityTooLarge)
	case free <= 0 || length > free && free < int64(limits.FileSize) || used.files >= maxFilesOfUser:
		return nil, Refusal(http.StatusInsufficientStorage)
	case used.uploads >= maxUploadsOfUser:
		return nil, Refusal(http.StatusTooManyRequests)
	}
	s.account(user, usage{octets: room, uploads: 1})
	return &Upload{room, s, user, time.Now().Add(time.Duration(limits.TimeToLive)), usage{octets: -room, uploads: -1}}, nil
}

// Close gives back the room that was not used.
func (u *Upload) Close() {
	u.server.mu.Lock()
	defer u.server.mu.Unlock()
	u.server.account(u.owner, u.settled)
}

// Save stores the file for a user or a group, and returns the path of its URL.
func (u *Upload) Save(target mcdata.ID, content io.Reader) (path string, size int64, err error) {
	s := u.server
	name, size, err := s.storage.Save(&bounded{content, u.Room})
	if err != nil {
		return "", 0, err
	}
	s.mu.Lock()
	err = s.save(name, file{Owner: u.owner, Target: target, Size: size, Expires: u.expires})
	s.mu.Unlock()
	if err != nil {
		s.discard(name)
		return "", 0, err
	}
	u.settled.octets, u.settled.files = size-u.Room, 1
	return filesPath + "/" + string(name), size, nil
}

// A bounded reader tells the client's faults from the disk's.
type bounded struct {
	io.Reader
	room int64
}

func (in *bounded) Read(b []byte) (int, error) {
	n, err := in.Reader.Read(b)
	if in.room -= int64(n); in.room < 0 || errors.As(err, new(*http.MaxBytesError)) {
		return n, Refusal(http.StatusRequestEntityTooLarge)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return n, errors.Join(Refusal(http.StatusBadRequest), err)
	}
	return n, err
}
