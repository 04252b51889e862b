#include <linux/major.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <uv.h>

#include <cerrno>

#include "queue.h"

namespace {

class SgQueue final : public Queue {
 public:
  explicit SgQueue(std::shared_ptr<Descriptor> device) : device_(std::move(device)) {}

  int Submit(const sg_io_hdr_t& header) override {
    if (write(fd(), &header, sizeof header) < 0) return errno;
    ++outstanding_;
    return 0;
  }

  int Collect(int id, sg_io_hdr_t& header) override {
    // Matching by id costs the kernel an allocation for each read, so it is off until someone needs it.
    if (id != kAnyCommand && !matching_ids_) {
      int on = 1;
      if (ioctl(fd(), SG_SET_FORCE_PACK_ID, &on) < 0) return errno;
      matching_ids_ = true;
    }
    header = {};
    header.interface_id = 'S';
    header.dxfer_direction = SG_DXFER_NONE;
    header.pack_id = id;
    if (read(fd(), &header, sizeof header) < 0) return errno;
    --outstanding_;
    return 0;
  }

  int Finished() override {
    int count = 0;
    return ioctl(fd(), SG_GET_NUM_WAITING, &count) < 0 ? -errno : count;
  }

  bool IsIdle() const override { return outstanding_ == 0; }
  int ReadyDescriptor() const override { return fd(); }

 private:
  int fd() const { return device_->get(); }

  const std::shared_ptr<Descriptor> device_;
  int outstanding_ = 0;
  bool matching_ids_ = false;
};

}  // namespace

bool IsSgNode(int fd) {
  // Through libuv, because glibc has fstat as a function only from 2.33 on, and some containers refuse statx.
  uv_fs_t request;
  const bool is_known = uv_fs_fstat(nullptr, &request, fd, nullptr) == 0;
  const uv_stat_t node = request.statbuf;
  uv_fs_req_cleanup(&request);
  return is_known && S_ISCHR(node.st_mode) && major(node.st_rdev) == SCSI_GENERIC_MAJOR;
}

std::unique_ptr<Queue> MakeSgQueue(std::shared_ptr<Descriptor> device) {
  if (!IsSgNode(device->get())) {
    errno = ENOTTY;
    return nullptr;
  }
  auto queue = std::make_unique<SgQueue>(std::move(device));
  // Tried before anything is sent, since a command whose reply cannot be read has an unknown outcome.
  sg_io_hdr_t header;
  const int failure = queue->Collect(kAnyCommand, header);
  if (failure == EAGAIN) return queue;
  errno = failure;
  return nullptr;
}
