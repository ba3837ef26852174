package siphash

import "testing"

// The worked example of the paper's appendix: the key and the message count up from zero.
func TestSumIsThePapers(t *testing.T) {
	var key Key
	for i := range key {
		key[i] = byte(i)
	}
	if got, want := key.Sum(key[:15]), uint64(0xa129ca6149be45e5); got != want {
		t.Errorf("got %#x, want %#x", got, want)
	}
}
