package pipeline

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"

	"github.com/epicascade/epicascade/sample/amis/trachoma"
)

// A file of states is this line, then each saved population after its length in
// four bytes, little end first.
const statesHeader = "trachoma states 1\n"

func writeStates(out *outputs, file string, states [][]byte) error {
	var entry []byte
	return out.writeLines(file, statesHeader, len(states), func(i int) []byte {
		entry = append(binary.LittleEndian.AppendUint32(entry[:0], uint32(len(states[i]))), states[i]...)
		return entry
	})
}

func readStates(path string) (states [][]byte, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	data, ok := bytes.CutPrefix(data, []byte(statesHeader))
	if !ok {
		return nil, errors.New("not a file of states in format version 1")
	}
	for len(data) > 0 {
		if len(data) < 4 || uint64(binary.LittleEndian.Uint32(data)) > uint64(len(data)-4) {
			return nil, errors.New("the file is cut short")
		}
		end := 4 + int(binary.LittleEndian.Uint32(data))
		states, data = append(states, data[4:end]), data[end:]
	}
	return states, nil
}

// States yields the populations in a file of the folder model_states, ready to
// run on. Their Seed and Beta match them to the rows of the other outputs. An
// error ends the sequence.
func States(path string) iter.Seq2[*trachoma.Population, error] {
	return func(yield func(*trachoma.Population, error) bool) {
		states, err := readStates(path)
		for _, state := range states {
			population := new(trachoma.Population)
			if err = population.UnmarshalBinary(state); err != nil || !yield(population, nil) {
				break
			}
		}
		if err != nil {
			yield(nil, fmt.Errorf("%s: %w", path, err))
		}
	}
}
