package main

import "testing"

func TestSizesAreReadInEverySpelling(t *testing.T) {
	for text, want := range map[string]string{
		"4097": "4097", "4096b": "4KiB", "64k": "64KiB", "16MiB": "16MiB", "1GB": "1GiB", "2048G": "2048GiB",
		"": "", "0": "", "-1M": "", "M": "", "1.5G": "", "1iB": "", "1MM": "", "1T": "", "99999999999G": "",
	} {
		var s size
		if err := s.Set(text); (err != nil) != (want == "") || err == nil && s.String() != want {
			t.Errorf("%q is read as %v, with the error %v; want %q", text, &s, err, want)
		}
	}
}
