package server_test

import (
	"strings"
	"testing"

	"github.com/libtp/libtp/internal/resp"
)

// BenchmarkPipeline shows the cost of a request without that of the round trip.
func BenchmarkPipeline(b *testing.B) {
	const depth = 100
	for name, c := range map[string]struct {
		request []string
		values  int
	}{
		"get":  {[]string{"TP.GET", "t", "k"}, 1},
		"put":  {[]string{"TP.PUT", "t", "k", "v"}, 1},
		"mini": {strings.Fields("TP.MINI ADD t a 0 1 ADD u a 0 1 ADD v a 0 1 APPEND log x"), 6},
	} {
		b.Run(name, func(b *testing.B) {
			w := start(b, nil).dial()
			w.play("TP.PUT t k v => OK\nTP.CREATE u => OK\nTP.CREATE v => OK\nTP.CREATE log RECNO 50 => OK")
			var out resp.Writer
			b.ReportAllocs()
			for n := 0; b.Loop(); n++ {
				if n%depth == 0 {
					for range depth {
						out.Strings(c.request...)
					}
					must(b, out.Flush(w))
				}
				for range c.values {
					if v, err := w.in.Value(); err != nil || v.Kind == resp.Error {
						b.Fatalf("%s, %v", v.Bytes, err)
					}
				}
			}
		})
	}
}
