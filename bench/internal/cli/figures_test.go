package cli

import "testing"

func TestSizesAreParsedAndPrinted(t *testing.T) {
	for text, want := range map[string]string{
		"16MiB": "16MiB", "16mb": "16MiB", "1.5G": "1.5GiB", "65536": "64KiB", "100B": "100B", "2 KiB": "2KiB",
		"": "", "MiB": "", "-1M": "", "0": "", "16iB": "", "NaN": "", "1e30": "", "16XB": "",
	} {
		var s Size
		if err := s.Set(text); (err != nil) != (want == "") || err == nil && s.String() != want {
			t.Errorf("%q gives %v, %v; want %q", text, s, err, want)
		}
	}
}
