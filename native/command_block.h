#pragma once

#include <scsi/sg.h>

#include <algorithm>
#include <cstdint>

// SG_FLAG_Q_AT_TAIL, which glibc's header lacks. Without it a later command overtakes an earlier one.
constexpr unsigned kQueueAtTail = 0x10;

// The command to submit, and the reply that was last collected. JavaScript shares this memory, so that a command
// costs one call and allocates no objects.
struct CommandBlock {
  int32_t id, timeout_ms, cdb_length, writes, mapped_bytes;
  int32_t status, host_status, driver_status, residual, sense_length, collect_errno, send_errno;
  uint8_t cdb[32];
  uint8_t sense[252];

  // The sg header for the command in this block. The caller fills in the data fields.
  sg_io_hdr_t Header() {
    sg_io_hdr_t header{};
    header.interface_id = 'S';
    header.pack_id = id;
    header.timeout = timeout_ms;
    header.cmdp = cdb;
    header.cmd_len = std::clamp<int32_t>(cdb_length, 0, sizeof cdb);
    header.sbp = sense;
    header.mx_sb_len = sizeof sense;
    header.flags = kQueueAtTail;
    return header;
  }

  void PutReply(const sg_io_hdr_t& header) {
    status = header.status;
    host_status = header.host_status;
    driver_status = header.driver_status;
    residual = header.resid;
    sense_length = header.sb_len_wr;
  }
};
