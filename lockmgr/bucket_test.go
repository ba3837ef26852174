package lockmgr

import (
	"testing"

	"github.com/libtp/libtp/internal/shm"
)

func TestKeysInOrderGetSuccessiveCacheLines(t *testing.T) {
	const perLine = shm.CacheLine / 16
	if size := shm.SizeOf[bucket](); size*perLine != shm.CacheLine {
		t.Fatalf("a bucket has %d bytes", size)
	}
	for length := 1; length <= keySize; length++ {
		k := make([]byte, length)
		first := int(bucketOf(Item(1, 0, k)))
		for last := range 256 {
			k[length-1] = byte(last)
			if got, want := int(bucketOf(Item(1, 0, k))), (first+last*perLine)%bucketCount; got != want {
				t.Fatalf("key %x has bucket %d, want %d", k, got, want)
			}
		}
	}
}

func TestEveryByteOfAKeySpreadsTheBuckets(t *testing.T) {
	for length := 1; length <= 2*keySize; length++ {
		for at := range length {
			k, used := make([]byte, length), map[bucketIndex]bool{}
			for b := range 256 {
				k[at] = byte(b)
				used[bucketOf(Item(1, 0, k))] = true
			}
			if len(used) < 240 {
				t.Errorf("byte %d of %d leads to only %d buckets", at, length, len(used))
			}
		}
	}
}
