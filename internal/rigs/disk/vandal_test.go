package disk

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/internal/vfs"
)

// A harm is damage that has been done.
type harm struct {
	story string
	// suspects are the files of which an error must name one.
	suspects []string
	// newer says that the file is sound, and of a later format.
	newer bool
}

// A vandal does damage to a disk.
type vandal struct {
	*rig
	disk    *simdisk.Disk
	foreign *simdisk.Disk // holds another environment
}

var damages = []struct {
	name string
	do   func(v vandal, path string) harm
}{
	{"flipped bit", vandal.flipBit},
	{"flipped bit in a header", vandal.flipBitInHeader},
	{"zeroed sector", vandal.zeroSector},
	{"truncated file", vandal.truncate},
	{"missing file", vandal.remove},
	{"swapped files", vandal.swapFiles},
	{"swapped pages", vandal.swapPages},
	{"foreign file", vandal.substitute},
	{"newer format", vandal.upgrade},
}

func hurt(path, how string) harm { return harm{story: path + " " + how, suspects: []string{path}} }

// spot returns an offset in a file, mostly of a byte that is not zero and so is in use.
func (v vandal) spot(file []byte) (at int) {
	for range 200 {
		if at = v.rng.IntN(len(file)); file[at] != 0 {
			break
		}
	}
	return at
}

func (v vandal) flipBit(path string) harm {
	return v.flipBitAt(path, v.spot(contents(v.t, v.disk, path)))
}

func (v vandal) flipBitInHeader(path string) harm {
	return v.flipBitAt(path, v.rng.IntN(min(len(contents(v.t, v.disk, path)), 52)))
}

func (v vandal) flipBitAt(path string, at int) harm {
	if err := v.disk.FlipBit(path, int64(at*8+v.rng.IntN(8))); err != nil {
		v.t.Fatal(err)
	}
	return v.spreading(hurt(path, fmt.Sprintf("has a flipped bit at %d", at)))
}

// spreading allows for a log record's crossing into the next file: the error names the
// one where it begins.
func (v vandal) spreading(h harm) harm {
	segments := filesOf(v.disk, segmentPrefix)
	if i := slices.Index(segments, h.suspects[0]); i > 0 {
		h.suspects = append(h.suspects, segments[i-1])
	}
	return h
}

func (v vandal) zeroSector(path string) harm {
	var at int
	rewrite(v.t, v.disk, path, func(file []byte) []byte {
		at = v.spot(file) &^ (vfs.SectorSize - 1)
		clear(file[at:min(at+vfs.SectorSize, len(file))])
		return file
	})
	return v.spreading(hurt(path, fmt.Sprintf("has zeroes in the sector at %d", at)))
}

func (v vandal) truncate(path string) harm {
	var size int
	rewrite(v.t, v.disk, path, func(file []byte) []byte {
		size = v.spot(file)
		size = pick(v.rng, []int{0, size, size, size &^ (pageSize - 1)})
		return file[:size]
	})
	return v.spreading(hurt(path, fmt.Sprintf("is cut to %d bytes", size)))
}

func (v vandal) remove(path string) harm {
	if err := v.disk.DeleteFile(path); err != nil {
		v.t.Fatal(err)
	}
	return hurt(path, "is missing")
}

func (v vandal) swapFiles(path string) harm {
	other := v.anyFile()
	if v.rng.IntN(2) == 0 {
		other = pick(v.rng, filesOf(v.disk, filepath.Base(path)[:5]))
	}
	ours, theirs := contents(v.t, v.disk, path), contents(v.t, v.disk, other)
	rewrite(v.t, v.disk, path, func([]byte) []byte { return theirs })
	rewrite(v.t, v.disk, other, func([]byte) []byte { return ours })
	return harm{story: path + " is swapped with " + other, suspects: []string{path, other}}
}

func (v vandal) swapPages(string) harm {
	var paths [2]string
	var numbers [2]int
	var pages [2][]byte
	for i := 0; i < len(paths); {
		paths[i] = pick(v.rng, filesOf(v.disk, dataPrefix))
		if file := contents(v.t, v.disk, paths[i]); len(usedPages(file)) > 0 {
			numbers[i] = pick(v.rng, usedPages(file))
			pages[i] = pageOf(file, numbers[i])
			i++
		}
	}
	for i, path := range paths {
		rewrite(v.t, v.disk, path, func(file []byte) []byte {
			copy(pageOf(file, numbers[i]), pages[1-i])
			return file
		})
	}
	return harm{story: fmt.Sprintf("the pages %d of %q are swapped", numbers, paths), suspects: paths[:]}
}

func (v vandal) substitute(path string) harm {
	name := filepath.Base(path)
	source := pick(v.rng, filesOf(v.foreign, name[:4]))
	if same := filesOf(v.foreign, name); len(same) > 0 {
		source = same[0]
	}
	rewrite(v.t, v.disk, path, func([]byte) []byte { return contents(v.t, v.foreign, source) })
	h := hurt(path, "is another environment's")
	if name == vfs.ControlName {
		h.suspects = v.disk.Files() // it is then all the others that look foreign
	}
	return h
}

func (v vandal) upgrade(path string) harm {
	h := hurt(path, "is of a newer format")
	rewrite(v.t, v.disk, path, func(file []byte) []byte {
		if h.newer = bytes.HasPrefix(file, []byte("libtp")); h.newer {
			file[frameVersionAt]++
			resealFrame(file)
		}
		return file
	})
	return h
}

// anyFile gives each kind of file a good chance, however many there are of it.
func (v vandal) anyFile() string {
	for {
		path := pick(v.rng, filesOf(v.disk, pick(v.rng, []string{dataPrefix, dataPrefix, segmentPrefix, "libtp.", "log.h"})))
		if len(contents(v.t, v.disk, path)) > 0 {
			return path
		}
	}
}
