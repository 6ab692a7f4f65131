package flat

import (
	"reflect"
	"testing"

	"pgregory.net/rapid"
)

func TestSizeIsTheLengthOfTheEncoding(t *testing.T) {
	type value struct {
		Flag    bool
		Pair    [2]int
		Names   []string
		Pointer *float64
		Rows    [][]float64
		Bytes   []byte
	}
	rapid.Check(t, func(t *rapid.T) {
		v := reflect.ValueOf(new(rapid.Make[value]().Draw(t, "value"))).Elem()
		if got, want := size(v), len(encode(nil, v)); got != want {
			t.Fatalf("the size is %d, and the encoding has %d bytes", got, want)
		}
	})
}
