#include "reserve.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>

namespace {

constexpr unsigned kBulkBytes = 64 * 1024;
// A few queries between tape records do not cost the stream its reserve. Many short reads do not each clear a large
// one.
constexpr int kClearingsAtFullSize = 32;

// The CDB or the sense data says how much a READ has moved. A long one is worth the safety from ENOMEM.
bool IsBulkRead(const sg_io_hdr_t& header) {
  const unsigned char opcode = header.cmdp[0];
  return header.dxfer_len >= kBulkBytes && (opcode == 0x08 || opcode == 0x28 || opcode == 0x88 || opcode == 0xa8);
}

}  // namespace

bool Reserve::Prepare(const sg_io_hdr_t& header, bool is_idle) {
  const int bytes = static_cast<int>(header.dxfer_len);
  if (bytes == 0) return true;
  if (bytes_ == INT_MAX) Measure();
  if (header.dxfer_direction == SG_DXFER_TO_DEV || IsBulkRead(header)) {
    clearings_in_a_row_ = 0;
    if (is_idle && bytes > bytes_ && bytes < not_granted_) Grow(bytes);
  } else if (is_used_ && bytes <= bytes_ && !Clear(is_idle)) {
    return false;
  }
  is_used_ = true;
  return true;
}

bool Reserve::Measure() {
  if (ioctl(fd_, SG_GET_RESERVED_SIZE, &bytes_) == 0) return true;
  bytes_ = INT_MAX;
  return false;
}

void Reserve::Grow(int bytes) {
  // The ioctl also succeeds when it grants less, and that can be less than the descriptor had before.
  if (ioctl(fd_, SG_SET_RESERVED_SIZE, &bytes) == 0) Measure();
  if (bytes_ < bytes) not_granted_ = bytes;
}

// sg replaces the reserve with zeroed pages when it is asked for another size, which it then rounds up to a sector, and
// to one page at least.
bool Reserve::Clear(bool is_idle) {
  const bool shrinks = clearings_in_a_row_ == kClearingsAtFullSize || !Measure();
  int asked = shrinks || bytes_ == 0 ? 0 : bytes_ - 1;
  // While another command has the reserve, this one gets zeroed pages of its own.
  if (ioctl(fd_, SG_SET_RESERVED_SIZE, &asked) < 0) return errno == EBUSY && !is_idle;
  if (shrinks) {
    bytes_ = getpagesize();
  } else {
    ++clearings_in_a_row_;
  }
  return true;
}
