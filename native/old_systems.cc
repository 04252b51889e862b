// The packed addon has to load with glibc 2.28 and GLIBCXX 3.4.25, whatever built it. test/package checks its symbols.
#include <new>

// Newer headers have shared_ptr ask this variable of glibc 2.32. Node is never single-threaded, so this definition is
// 0.
extern "C" {
__attribute__((visibility("hidden"))) char __libc_single_threaded = 0;
}

// Newer headers have containers call this function of GLIBCXX 3.4.29.
namespace std {
[[noreturn]] __attribute__((visibility("hidden"))) void __throw_bad_array_new_length() { throw bad_array_new_length(); }
}  // namespace std
