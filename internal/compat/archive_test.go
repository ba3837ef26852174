package compat

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// files are those of a directory, by name.
type files map[string][]byte

func readFiles(t *testing.T, dir string) files {
	entries, err := os.ReadDir(dir)
	check(t, err)
	all := files{}
	for _, entry := range entries {
		all[entry.Name()], err = os.ReadFile(filepath.Join(dir, entry.Name()))
		check(t, err)
	}
	return all
}

// write puts the files in a new directory, and returns it.
func (f files) write(t *testing.T) string {
	dir := t.TempDir()
	for name, data := range f {
		check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return dir
}

// A specimen is an environment, and the listings of what it must hold.
type specimen struct {
	files
	contents, withPrepared []string
}

// The names in an archive.
const (
	envPrefix        = "env/"
	contentsName     = "contents.txt"
	withPreparedName = "contents-with-prepared.txt"
)

// pack returns an archive that has no owners and no times.
func (s specimen) pack(t *testing.T) []byte {
	members := files{
		contentsName:     []byte(strings.Join(s.contents, "\n")),
		withPreparedName: []byte(strings.Join(s.withPrepared, "\n")),
	}
	for name, data := range s.files {
		members[envPrefix+name] = data
	}
	var packed bytes.Buffer
	compressor, err := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	check(t, err)
	w := tar.NewWriter(compressor)
	for _, name := range slices.Sorted(maps.Keys(members)) {
		check(t, w.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(members[name]))}))
		_, err := w.Write(members[name])
		check(t, err)
	}
	check(t, errors.Join(w.Close(), compressor.Close()))
	return packed.Bytes()
}

func unpack(t *testing.T, path string) specimen {
	packed, err := os.ReadFile(path)
	check(t, err)
	decompressor, err := gzip.NewReader(bytes.NewReader(packed))
	check(t, err)
	s := specimen{files: files{}}
	for r := tar.NewReader(decompressor); ; {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			return s
		}
		check(t, err)
		data := make([]byte, header.Size)
		_, err = io.ReadFull(r, data)
		check(t, err)
		switch header.Name {
		case contentsName:
			s.contents = strings.Split(string(data), "\n")
		case withPreparedName:
			s.withPrepared = strings.Split(string(data), "\n")
		default:
			s.files[strings.TrimPrefix(header.Name, envPrefix)] = data
		}
	}
}
