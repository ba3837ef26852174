package hash

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/internal/blink"
	"github.com/libtp/libtp/access/internal/directory"
)

// unlisted is the aux of a page that is not the first of its bucket.
const unlisted = math.MaxUint64

type table struct{}

// New returns the method.
func New() access.Method { return table{} }

func (table) Name() string { return "hash" }

func (table) String() string { return "a hash table" }

func (table) Scattered() {}

func (table) Init(a *access.Action) error {
	root, err := directory.Init(a)
	if err != nil {
		return err
	}
	first, _, err := a.New(access.Leaf, 0)
	directory.SetFirst(root, first)
	return err
}

func hashOf(key []byte) uint32 {
	if len(key) >= access.HashSize {
		return binary.BigEndian.Uint32(key)
	}
	var padded [access.HashSize]byte
	copy(padded[:], key)
	return binary.BigEndian.Uint32(padded[:])
}

// startOf returns the first key that has a hash.
func startOf(hash uint32) []byte { return binary.BigEndian.AppendUint32(nil, hash) }

// bucketOf returns which of count buckets has a hash.
func bucketOf(hash uint32, count uint64) uint64 {
	mask := uint64(1)<<bits.Len64(count-1) - 1
	bucket := uint64(bits.Reverse32(hash)) & mask
	if bucket >= count {
		bucket &= mask >> 1
	}
	return bucket
}

// firstPage returns the first page of the bucket that has a hash.
func firstPage(f *access.File, hash uint32) (page access.View, bucket uint64, err error) {
	root, err := directory.Open(f)
	if err != nil {
		return page, 0, err
	}
	bucket = bucketOf(hash, root.Limit)
	if page, err = root.Leaf(bucket); err == nil && page.No() == 0 {
		if page, err = f.Root(); err == nil {
			err = f.Corrupt(page, "a bucket has no page")
		}
	}
	return page, bucket, err
}

// walk returns the page for key, and the one before it unless it is its bucket's first.
func walk(f *access.File, key []byte) (page, left access.View, err error) {
	page, _, err = firstPage(f, hashOf(key))
	for err == nil && blink.Past(page.Page(), key) {
		left = page
		page, err = blink.MoveRight(f, left)
	}
	return page, left, err
}

func (table) Find(f *access.File, key []byte, near access.View) (access.View, error) {
	// The many values of one key need not be walked from the start.
	if near.No() != 0 {
		if p := near.Page(); hashOf(p.Key(p.Len()-1)) == hashOf(key) && !blink.Past(p, key) {
			return near, nil
		}
	}
	page, _, err := walk(f, key)
	return page, err
}

func (table) Next(f *access.File, _ []byte, leaf access.View) (access.View, error) {
	return blink.Right(f, leaf, f.FollowOnce)
}

func (table) Before(f *access.File, key []byte) (access.View, error) {
	hash := uint32(math.MaxUint32)
	if len(key) > 0 {
		hash = hashOf(key)
	}
	for {
		page, bucket, err := firstPage(f, hash)
		if err == nil {
			page, err = lastBefore(f, page, key)
		}
		if err != nil || page.No() != 0 || bucket == 0 {
			return page, err
		}
		start := bits.Reverse32(uint32(bucket))
		hash, key = start-1, startOf(start)
	}
}

// lastBefore returns the last page from the given one on that has a record before key.
func lastBefore(f *access.File, page access.View, key []byte) (last access.View, err error) {
	for {
		p := page.Page()
		if blink.Below(p, key) > 0 {
			last = page
		}
		if high := p.Fence(); len(high) == 0 || len(key) > 0 && bytes.Compare(high, key) >= 0 {
			if !page.Valid() {
				err = access.ErrStale
			}
			return last, err
		}
		if page, err = blink.MoveRight(f, page); err != nil {
			return last, err
		}
	}
}
