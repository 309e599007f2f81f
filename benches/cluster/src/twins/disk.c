/* Preloaded into a DataNode and its agent, makes both wait as if for one hard disk.
 *
 * The disk serves requests in order of arrival. Its arm and its page cache are in the file that
 * MODELLED_DISK names, so whoever first asks for a range pays for it. What has been sent leaves the
 * cache, so each pass over a file pays again. For the DataNode, the disk reads PIECE bytes at a time,
 * and one piece ahead. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

#define SECOND INT64_C(1000000000)
#define SEEK (SECOND / 125)
/* The cache's unit, which is an HDFS packet. */
#define CHUNK (64 << 10)
#define CHUNK_TIME (SECOND * CHUNK / (60 << 20))
#define PIECE_CHUNKS ((PIECE + CHUNK - 1) / CHUNK)
#define MOST_CHUNKS 2048
#define MOST_FILES 16
#define CACHESTAT 451

struct file {
    ino_t inode;
    int64_t chunks;
    /* Zero for a chunk that is neither cached nor on its way. */
    int64_t ready_at[MOST_CHUNKS];
    /* As in Linux, only the kernel's own read-ahead leaves a mark that sets off more. */
    bool is_marked[MOST_CHUNKS];
};

/* All zeroes are an idle disk and an empty cache. The benchmark reads the first four numbers. */
static struct disk {
    uint64_t sent_bytes, read_bytes, agent_bytes, seeks;
    atomic_int is_locked;
    ino_t inode;
    int64_t next_chunk, free_at;
    struct file files[MOST_FILES];
} *disk;

_Static_assert(sizeof *disk <= SHARED_BYTES, "the shared file is too small");

static void fail(const char *what) {
    perror(what);
    abort();
}

static void lock(void) {
    while (atomic_exchange(&disk->is_locked, 1)) sched_yield();
}

static void unlock(void) { atomic_store(&disk->is_locked, 0); }

static int64_t least(int64_t one, int64_t other) { return one < other ? one : other; }

static int64_t chunks_in(int64_t bytes) { return (bytes + CHUNK - 1) / CHUNK; }

/* Null for anything but a block. */
static struct file *file_of(int descriptor) {
    char link[32], path[4096] = "";
    struct stat status;
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (!disk || fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode)) return NULL;
    lock();
    struct file *file = disk->files, *end = file + MOST_FILES;
    while (file < end && file->inode && file->inode != status.st_ino) file++;
    bool is_block = file < end && file->inode;
    if (!is_block && readlink(link, path, sizeof path - 1) > 0) is_block = strstr(path, "/blk_");
    bool fits = file < end && chunks_in(status.st_size) <= MOST_CHUNKS;
    if (is_block && fits) {
        file->inode = status.st_ino;
        file->chunks = chunks_in(status.st_size);
    }
    unlock();
    if (is_block && !fits) {
        errno = EFBIG;
        fail("the modelled disk");
    }
    return is_block ? file : NULL;
}

/* Sends the disk one request, for those of the chunks that are not cached. Needs the lock. */
static int64_t request(struct file *file, int64_t first, int64_t end) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    int64_t now = time.tv_sec * SECOND + time.tv_nsec, bytes = 0;
    end = least(end, file->chunks);
    if (disk->free_at < now) disk->free_at = now;
    for (int64_t chunk = first; chunk < end; chunk++) {
        if (file->ready_at[chunk]) continue;
        bool seeks = disk->inode != file->inode || disk->next_chunk != chunk;
        disk->free_at += CHUNK_TIME + seeks * SEEK;
        disk->seeks += seeks;
        disk->inode = file->inode;
        disk->next_chunk = chunk + 1;
        bytes += CHUNK;
    }
    for (int64_t chunk = first; chunk < end; chunk++) {
        if (!file->ready_at[chunk]) file->ready_at[chunk] = disk->free_at;
    }
    disk->read_bytes += bytes;
    return bytes;
}

static void read_piece_unless_cached(struct file *file, int64_t chunk) {
    lock();
    if (chunk < file->chunks && !file->ready_at[chunk]) {
        request(file, chunk, chunk + PIECE_CHUNKS);
        file->is_marked[chunk] = true;
    }
    unlock();
}

static void await(struct file *file, int64_t chunk) {
    lock();
    int64_t ready_at = chunk < file->chunks ? file->ready_at[chunk] : 0;
    unlock();
    struct timespec until = {ready_at / SECOND, ready_at % SECOND};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR) {}
}

/* The DataNode's part. */

ssize_t sendfile64(int socket, int descriptor, off64_t *offset, size_t count) {
    struct file *file = offset ? file_of(descriptor) : NULL;
    if (!file) return syscall(SYS_sendfile, socket, descriptor, offset, count);
    int64_t first = *offset / CHUNK, end = least(chunks_in(*offset + count), file->chunks);
    for (int64_t chunk = first; chunk < end; chunk++) {
        read_piece_unless_cached(file, chunk);
        await(file, chunk);
        /* Only this thread reads the file, and so only it uses the marks. */
        if (file->is_marked[chunk]) read_piece_unless_cached(file, chunk + PIECE_CHUNKS);
        file->is_marked[chunk] = false;
    }
    ssize_t sent = syscall(SYS_sendfile, socket, descriptor, offset, count);
    if (sent > 0) {
        lock();
        disk->sent_bytes += sent;
        for (int64_t chunk = first; chunk < *offset / CHUNK; chunk++) file->ready_at[chunk] = 0;
        unlock();
    }
    return sent;
}

ssize_t sendfile(int, int, off64_t *, size_t) __attribute__((alias("sendfile64")));

/* The agent's part. It makes its calls without libc, so seccomp hands them to a signal handler. */

static long on_will_need(struct file *file, int64_t offset, int64_t length) {
    if (!file) return 0;
    lock();
    disk->agent_bytes += request(file, offset / CHUNK, chunks_in(offset + length));
    unlock();
    return 0;
}

/* The agent waits for a window by reading single bytes of it. */
static long on_probe(struct file *file, int descriptor, void *byte, int64_t offset) {
    if (file) await(file, offset / CHUNK);
    ssize_t bytes = preadv(descriptor, &(struct iovec){byte, 1}, 1, offset);
    return bytes < 0 ? -errno : bytes;
}

static long on_cachestat(struct file *file, const int64_t range[2], uint64_t counts[5]) {
    if (!file) return -ENOSYS;
    int64_t page = getpagesize();
    memset(counts, 0, 5 * sizeof *counts);
    lock();
    int64_t end = least(range[0] + range[1], file->chunks * CHUNK);
    for (int64_t at = range[0] / page * page; at < end; at += page) {
        counts[0] += file->ready_at[at / CHUNK] != 0;
    }
    unlock();
    return 0;
}

static void on_call(int signal, siginfo_t *info, void *context) {
    (void)signal;
    mcontext_t *machine = &((ucontext_t *)context)->uc_mcontext;
#if defined(__x86_64__)
    greg_t *all = machine->gregs, *result = &all[REG_RAX];
    long words[] = {all[REG_RDI], all[REG_RSI], all[REG_RDX], all[REG_R10]};
#elif defined(__aarch64__)
    unsigned long long *all = machine->regs, *result = all;
    long words[] = {all[0], all[1], all[2], all[3]};
#else
#error "the modelled disk needs x86-64 or AArch64"
#endif
    int old_errno = errno;
    struct file *file = file_of(words[0]);
    if (info->si_syscall == SYS_fadvise64) {
        *result = on_will_need(file, words[1], words[2]);
    } else if (info->si_syscall == SYS_pread64) {
        *result = on_probe(file, words[0], (void *)words[1], words[3]);
    } else {
        *result = on_cachestat(file, (void *)words[1], (void *)words[2]);
    }
    errno = old_errno;
}

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define UNLESS(value, skipped) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, skipped)
#define ANSWER(action) BPF_STMT(BPF_RET | BPF_K, action)
#define RULE(call, word, value, action) \
    LOAD(nr), UNLESS(call, 3), LOAD(args[word]), UNLESS(value, 1), ANSWER(action)

static void catch_the_agents_calls(void) {
    struct sock_filter rules[] = {
        RULE(SYS_fadvise64, 3, POSIX_FADV_WILLNEED, SECCOMP_RET_TRAP),
        RULE(SYS_pread64, 2, 1, SECCOMP_RET_TRAP),
        RULE(CACHESTAT, 3, 0, SECCOMP_RET_TRAP),
        /* Huge pages come by a fault, which the model would not see. The agent then asks for small ones. */
        RULE(SYS_madvise, 2, MADV_HUGEPAGE, SECCOMP_RET_ERRNO | EINVAL),
        ANSWER(SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    struct sigaction handler = {.sa_sigaction = on_call, .sa_flags = SA_SIGINFO};
    if (sigaction(SIGSYS, &handler, NULL) != 0 || prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) != 0 ||
        prctl(PR_SET_SECCOMP, (long)SECCOMP_MODE_FILTER, &filter) != 0) {
        fail("the modelled disk needs seccomp");
    }
}

__attribute__((constructor)) static void attach(int count, char **words) {
    const char *path = getenv("MODELLED_DISK");
    if (!path) return;
    int shared = open(path, O_RDWR | O_CLOEXEC);
    disk = mmap(NULL, sizeof *disk, PROT_READ | PROT_WRITE, MAP_SHARED, shared, 0);
    if (disk == MAP_FAILED) fail(path);
    close(shared);
    if (count > 1 && strcmp(words[1], "agent") == 0) catch_the_agents_calls();
}
