package main

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
)

// A size is a flag's number of bytes: 4096, 64K, 16MiB or 1GB. Units count in powers of 1,024.
type size int

const units = "KMG"

func sizeFlag(flags *pflag.FlagSet, bytes *int, name string, usual int, usage string) {
	*bytes = usual
	flags.Var((*size)(bytes), name, usage)
}

func (s *size) Set(text string) error {
	text = strings.ToUpper(text)
	digits, shift := strings.TrimSuffix(text, "B"), 0
	for i, unit := range units {
		if before, after, found := strings.Cut(text, string(unit)); found && (after == "" || after == "B" || after == "IB") {
			digits, shift = before, 10*(i+1)
		}
	}
	n, err := strconv.Atoi(digits)
	if err != nil || n <= 0 || n > math.MaxInt/2>>shift {
		return errors.New("it is not a positive size such as 4096 or 256MiB")
	}
	*s = size(n << shift)
	return nil
}

func (s *size) String() string {
	n, unit := int(*s), ""
	for i := 0; i < len(units) && n != 0 && n%1024 == 0; i++ {
		n, unit = n/1024, units[i:i+1]+"iB"
	}
	return strconv.Itoa(n) + unit
}

func (*size) Type() string { return "size" }
