//go:build !linux && !freebsd

package main

// Without fadvise only libtp's own cache is cold, and the report says so.
const canDropCache = false

func dropCache(string) error { return nil }
