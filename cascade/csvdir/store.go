package csvdir

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/internal/atomicfile"
)

// A record's file is this header, little-endian, and then the record in its own binary form.
type recordHeader struct {
	Magic   [8]byte
	Format  uint16
	Outcome uint16
	// Run keeps out a record that a straggling worker of a discarded run may write.
	Run      [runIDLength]byte
	Length   uint64
	Checksum uint32
}

func (h *recordHeader) outcome() cascade.Outcome { return cascade.Outcome(h.Outcome) }

const (
	recordFormat    = 1
	recordExtension = ".job"
)

var (
	recordMagic = [8]byte([]byte("EPICJOB\n"))
	headerSize  = binary.Size(recordHeader{})
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)

	errDamagedRecord = errors.New("the file is damaged; fit the folder again to replace it")
)

// A store keeps each job's record in a file of its own, which appears by rename. It caches nothing, so any number of
// processes and hosts can share it, provided that no two run the same job.
type store struct {
	dir    string
	run    [runIDLength]byte
	layout *layout
	// beforeSave writes the job's other files. A record is saved last, since it marks the job as finished.
	beforeSave func(*cascade.Record) error
}

func (s *store) path(id cascade.JobID) string {
	return filepath.Join(s.dir, s.layout.jobs[id].label+recordExtension)
}

// Save implements [cascade.Store].
func (s *store) Save(record *cascade.Record) error {
	if _, ok := s.layout.jobs[record.Job]; !ok {
		return fmt.Errorf("the folder has no job %v", record.Job)
	}
	if err := s.beforeSave(record); err != nil {
		return err
	}
	body, err := record.MarshalBinary()
	if err != nil {
		return err
	}
	header := recordHeader{
		recordMagic, recordFormat, uint16(record.Outcome), s.run, uint64(len(body)), crc32.Checksum(body, castagnoli),
	}
	file, err := atomicfile.Create(s.path(record.Job))
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := binary.Write(file, binary.LittleEndian, header); err != nil {
		return err
	}
	if _, err := file.Write(body); err != nil {
		return err
	}
	return file.Commit()
}

// Load implements [cascade.Store].
func (s *store) Load(id cascade.JobID) (*cascade.Record, error) {
	body, err := s.readBody(id)
	if body == nil {
		return nil, s.failure(id, err)
	}
	record := new(cascade.Record)
	if err := record.UnmarshalBinary(body); err != nil {
		return nil, s.failure(id, err)
	}
	return record, nil
}

// Outcome implements [cascade.Store].
func (s *store) Outcome(id cascade.JobID) (cascade.Outcome, error) {
	header, err := readHeaderFile(s.path(id))
	if err != nil || header.Run != s.run {
		return cascade.Pending, s.failure(id, err)
	}
	return header.outcome(), nil
}

// hasResults reports whether any job has a fit, whichever plan it belongs to.
func (s *store) hasResults() (bool, error) {
	entries, err := os.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != recordExtension || entry.Name() == filepath.Base(s.path(cascade.JobID{})) {
			continue
		}
		// What cannot be read may be worth keeping.
		if header, err := readHeaderFile(filepath.Join(s.dir, entry.Name())); err != nil || header.outcome().HasResults() {
			return true, nil
		}
	}
	return false, err
}

// dropIfDamaged removes a record that a power cut or a bad disk has spoilt, so that its job runs again.
func (s *store) dropIfDamaged(id cascade.JobID) (dropped bool, err error) {
	if _, err = s.readBody(id); errors.Is(err, errDamagedRecord) {
		return true, os.Remove(s.path(id))
	}
	return false, s.failure(id, err)
}

// readBody returns nil if the file belongs to another run.
func (s *store) readBody(id cascade.JobID) ([]byte, error) {
	data, err := os.ReadFile(s.path(id))
	if err != nil {
		return nil, err
	}
	header, err := readHeader(bytes.NewReader(data))
	if err != nil || header.Run != s.run {
		return nil, err
	}
	body := data[headerSize:]
	if uint64(len(body)) != header.Length || crc32.Checksum(body, castagnoli) != header.Checksum {
		return nil, errDamagedRecord
	}
	return body, nil
}

func readHeaderFile(path string) (*recordHeader, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readHeader(file)
}

func readHeader(file io.Reader) (*recordHeader, error) {
	header := new(recordHeader)
	err := binary.Read(file, binary.LittleEndian, header)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), err == nil && header.Magic != recordMagic:
		return nil, errDamagedRecord
	case err != nil:
		return nil, err
	case header.Format != recordFormat:
		return nil, fmt.Errorf("it has format %d, and this version reads format %d", header.Format, recordFormat)
	}
	return header, nil
}

// failure names the file of an error. A missing file is none: its job has not run.
func (s *store) failure(id cascade.JobID, err error) error {
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return fmt.Errorf("cannot read %s: %w", s.path(id), err)
}
