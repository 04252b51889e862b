#pragma once

#include <scsi/sg.h>

#include <climits>

// An sg descriptor's reserved buffer. A transfer that fits it needs no fresh kernel pages, which is faster and safe
// from ENOMEM. But sg never clears it and copies all of it back, so a short reply could end in an earlier command's
// data. SG_DXFER_TO_FROM_DEV would prevent that, but most kernels of 2024 to 2026 refuse it.
class Reserve {
 public:
  explicit Reserve(int fd) : fd_(fd) {}

  // Call this before each command. False if the command could get an earlier one's data, and needs a new descriptor.
  bool Prepare(const sg_io_hdr_t& header, bool is_idle);

  // Memory may be free again by the time a command that got ENOMEM is repeated.
  void ForgetRefusals() { not_granted_ = INT_MAX; }

 private:
  bool Measure();
  void Grow(int bytes);
  bool Clear(bool is_idle);

  const int fd_;
  // The most that it may hold. The first size is a parameter of the module, so it is unknown until it is asked for.
  int bytes_ = INT_MAX;
  // The least that was asked for in vain. Asking frees and allocates the reserve, which is too slow for every command.
  int not_granted_ = INT_MAX;
  int clearings_in_a_row_ = 0;
  bool is_used_ = false;
};
