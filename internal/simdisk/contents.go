package simdisk

import (
	"bytes"
	"slices"

	"github.com/libtp/libtp/internal/vfs"
)

const (
	blockSize       = 4096
	sectorsPerBlock = blockSize / vfs.SectorSize
)

// A block never changes once it is in a file, so files and disks share blocks.
type block [blockSize]byte

// zeroes stands for every block that takes space and has held nothing.
var zeroes = new(block)

// with returns a block like b, which may be a hole, with p at the offset.
func (b *block) with(offset int64, p []byte) *block {
	if b == nil {
		b = zeroes
	}
	if bytes.HasPrefix(b[offset:], p) {
		return b
	}
	next := new(*b)
	copy(next[offset:], p)
	return next
}

func blocksFor(size int64) int64 { return (size + blockSize - 1) / blockSize }

// contents are one version of a file. Bytes past the size are zero.
type contents struct {
	size      int64
	blocks    []*block // nil, or past the end, is a hole
	allocated int64    // how many are not holes
}

func (c contents) clone() contents {
	c.blocks = slices.Clone(c.blocks)
	return c
}

func (c *contents) at(index int64) *block {
	if index >= int64(len(c.blocks)) {
		return nil
	}
	return c.blocks[index]
}

func (c *contents) put(index int64, b *block) {
	if missing := index + 1 - int64(len(c.blocks)); missing > 0 {
		c.blocks = append(c.blocks, make([]*block, missing)...)
	}
	if c.blocks[index] == nil {
		c.allocated++
	}
	c.blocks[index] = b
}

func (c *contents) read(p []byte, offset int64) int {
	p = p[:max(0, min(int64(len(p)), c.size-offset))]
	for done := 0; done < len(p); {
		at := offset + int64(done)
		b := c.at(at / blockSize)
		if b == nil {
			b = zeroes
		}
		done += copy(p[done:], b[at%blockSize:])
	}
	return len(p)
}

// write returns the new versions of the blocks that it touched.
func (c *contents) write(p []byte, offset int64) (versions []*block) {
	for len(p) > 0 {
		index, within := offset/blockSize, offset%blockSize
		n := min(int64(len(p)), blockSize-within)
		b := c.at(index).with(within, p[:n])
		c.put(index, b)
		versions = append(versions, b)
		p, offset = p[n:], offset+n
		c.size = max(c.size, offset)
	}
	return versions
}

func (c *contents) truncate(size int64) {
	keep := min(blocksFor(size), int64(len(c.blocks)))
	for _, b := range c.blocks[keep:] {
		if b != nil {
			c.allocated--
		}
	}
	c.size, c.blocks = size, c.blocks[:keep]
	index, within := size/blockSize, size%blockSize
	if b := c.at(index); b != nil {
		c.put(index, b.with(within, zeroes[within:]))
	}
}

func (c *contents) allocate(offset, end int64) {
	for index := offset / blockSize; index < blocksFor(end); index++ {
		if c.at(index) == nil {
			c.put(index, zeroes)
		}
	}
	c.size = max(c.size, end)
}

// fits returns how far from offset towards end the given free blocks reach.
func (c *contents) fits(offset, end, freeBlocks int64) int64 {
	for index := offset / blockSize; index < blocksFor(end); index++ {
		if c.at(index) == nil {
			if freeBlocks--; freeBlocks < 0 {
				return max(offset, index*blockSize)
			}
		}
	}
	return end
}
