package storage

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func filled(t *testing.T) (*Disk, string) {
	dir := t.TempDir()
	d, err := Open(dir, "test 1")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.Close() })
	err = d.Update(func(tx Tx) error {
		for _, key := range []string{"a1", "b1", "b2", "b3", "c1"} {
			tx.Put(key, []byte("precious"))
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return d, dir
}

func TestScan(t *testing.T) {
	d, _ := filled(t)
	for _, c := range []struct {
		prefix, after string
		order         Order
		want          string
	}{
		{"b", "", Ascending, "123"}, {"b", "1", Ascending, "23"}, {"b", "15", Ascending, "23"},
		{"b", "", Descending, "321"}, {"b", "3", Descending, "21"}, {"c", "", Descending, "1"}, {"d", "", Descending, ""},
	} {
		var got string
		err := d.View(func(tx Tx) error {
			for key := range tx.Scan(c.prefix, c.after, c.order) {
				got += key
			}
			return nil
		})
		if err != nil || got != c.want {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

func TestOtherFormatAndDamageAreRefused(t *testing.T) {
	d, dir := filled(t)
	if _, _, err := d.Save(strings.NewReader("file")); err != nil {
		t.Fatal(err)
	}
	d.Close()
	if _, err := Open(dir, "test 2"); err == nil {
		t.Error("another format was opened")
	}
	path := filepath.Join(dir, "records.db")
	data, _ := os.ReadFile(path)
	if err := os.WriteFile(path, bytes.ReplaceAll(data, []byte("precious"), []byte("specious")), 0o600); err != nil {
		t.Fatal(err)
	}
	d, err := Open(dir, "test 1")
	if err != nil {
		t.Fatal(err)
	}
	if err := d.View(func(tx Tx) error { tx.Get("a1"); return nil }); !errors.Is(err, ErrDamaged) {
		t.Error("a changed value gave", err)
	}
	d.Close()
	os.Remove(path)
	if _, err := Open(dir, "test 1"); !errors.Is(err, ErrDamaged) {
		t.Error("content without records gave", err)
	}
}
