#include <fcntl.h>
#include <linux/major.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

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
    return ioctl(fd(), SG_GET_NUM_WAITING, &count) < 0 ? 0 : count;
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
  // statx, since fstat is a function of the library only from glibc 2.33 on.
  struct statx node;
  return statx(fd, "", AT_EMPTY_PATH, STATX_TYPE, &node) == 0 && S_ISCHR(node.stx_mode) &&
         node.stx_rdev_major == SCSI_GENERIC_MAJOR;
}

std::unique_ptr<Queue> MakeSgQueue(std::shared_ptr<Descriptor> device) {
  if (!IsSgNode(device->get())) return nullptr;
  return std::make_unique<SgQueue>(std::move(device));
}
