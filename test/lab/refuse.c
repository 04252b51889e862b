// Preloaded into a process, this makes the kernel seem to lack what the environment names.
//   REFUSE      features, by the words below
//   MOST_BYTES  the longest transfer that the adapter carries
//   HIDE        an extended regular expression for the paths under /sys that do not exist
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <linux/fs.h>
#include <linux/major.h>
#include <regex.h>
#include <scsi/sg.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/mtio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int Refuses(const char* feature) { return getenv("REFUSE") && strstr(getenv("REFUSE"), feature); }

static int Fail(int error) {
  errno = error;
  return -1;
}

static int IsSg(int fd) {
  struct stat node;
  return fstat(fd, &node) == 0 && S_ISCHR(node.st_mode) && major(node.st_rdev) == SCSI_GENERIC_MAJOR;
}

static int IsInvalid(const sg_io_hdr_t* header) {
  const char* most = getenv("MOST_BYTES");
  return (most && header->dxfer_len > (unsigned)atoi(most)) || (Refuses("SG_FLAG_MMAP_IO") && header->flags & 0x04) ||
         (Refuses("SG_FLAG_Q_AT_TAIL") && header->flags & 0x10);
}

ssize_t write(int fd, const void* bytes, size_t count) {
  if (count == sizeof(sg_io_hdr_t) && IsSg(fd)) {
    if (Refuses("write()")) return Fail(ENOSYS);
    if (IsInvalid(bytes)) return Fail(EINVAL);
  }
  return REAL(write)(fd, bytes, count);
}

ssize_t read(int fd, void* bytes, size_t count) {
  const int is_reply = count == sizeof(sg_io_hdr_t) && IsSg(fd);
  if (is_reply && Refuses("read()")) return Fail(EPERM);
  const ssize_t result = REAL(read)(fd, bytes, count);
  if (is_reply && Refuses("residual")) ((sg_io_hdr_t*)bytes)->resid = 0;
  return result;
}

int ioctl(int fd, unsigned long request, ...) {
  va_list rest;
  va_start(rest, request);
  void* argument = va_arg(rest, void*);
  va_end(rest);
#define REFUSABLE(name) \
  if (request == name && Refuses(#name)) return Fail(ENOTTY)
  REFUSABLE(SG_IO);
  REFUSABLE(SG_SET_RESERVED_SIZE);
  REFUSABLE(SG_GET_RESERVED_SIZE);
  REFUSABLE(SG_GET_SG_TABLESIZE);
  REFUSABLE(SG_GET_NUM_WAITING);
  REFUSABLE(SG_SET_FORCE_PACK_ID);
  REFUSABLE(BLKSECTGET);
  REFUSABLE(BLKRRPART);
  REFUSABLE(MTIOCTOP);
  if (request == SG_IO && IsInvalid(argument)) return Fail(EINVAL);
  return REAL(ioctl)(fd, request, argument);
}

void* mmap64(void* address, size_t length, int access, int flags, int fd, off64_t offset) {
  if (fd < 0 || !Refuses("mmap") || !IsSg(fd)) return REAL(mmap64)(address, length, access, flags, fd, offset);
  errno = ENODEV;
  return MAP_FAILED;
}

int epoll_ctl(int poller, int operation, int fd, struct epoll_event* event) {
  return Refuses("epoll") && IsSg(fd) ? Fail(EPERM) : REAL(epoll_ctl)(poller, operation, fd, event);
}

static regex_t hidden;

__attribute__((constructor)) static void CompileHidden(void) {
  if (regcomp(&hidden, getenv("HIDE") ? getenv("HIDE") : "^$", REG_EXTENDED | REG_NOSUB) != 0) abort();
}

static int IsHidden(const char* path) {
  if (strncmp(path, "/sys", 4) != 0 || regexec(&hidden, path, 0, NULL, 0) != 0) return 0;
  errno = ENOENT;
  return 1;
}

int open64(const char* path, int flags, int mode) { return IsHidden(path) ? -1 : REAL(open64)(path, flags, mode); }

int access(const char* path, int mode) { return IsHidden(path) ? -1 : REAL(access)(path, mode); }

char* realpath(const char* path, char* resolved) {
  // The version without a suffix is the old one, which cannot allocate its result.
  __typeof__(&realpath) real = dlvsym(RTLD_NEXT, "realpath", "GLIBC_2.3");
  return IsHidden(path) ? NULL : real(path, resolved);
}

int scandir64(const char* path, struct dirent64*** names, int (*keep)(const struct dirent64*),
              int (*compare)(const struct dirent64**, const struct dirent64**)) {
  return IsHidden(path) ? -1 : REAL(scandir64)(path, names, keep, compare);
}
