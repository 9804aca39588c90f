//! The parts of the Windows API that the back end uses, under Microsoft's names. All are in Windows 10 version 1809.

pub const HANDLE = *anyopaque;
/// A `BOOL`, for which 0 is false.
pub const BOOL = c_int;
pub const INVALID_HANDLE_VALUE: HANDLE = @ptrFromInt(~@as(usize, 0));

pub const GENERIC_READ = 0x80000000;
pub const GENERIC_WRITE = 0x40000000;
pub const GENERIC_ALL = 0x10000000;
pub const DELETE = 0x10000;
pub const READ_CONTROL = 0x20000;
pub const WRITE_DAC = 0x40000;
pub const SYNCHRONIZE = 0x100000;
pub const FILE_READ_DATA = 1;
pub const FILE_WRITE_DATA = 2;
pub const FILE_READ_ATTRIBUTES = 0x80;
pub const FILE_GENERIC_READ = 0x120089;
pub const FILE_GENERIC_WRITE = 0x120116;
pub const FILE_ALL_ACCESS = 0x1f01ff;

/// `FILE_SHARE_READ`, `FILE_SHARE_WRITE` and `FILE_SHARE_DELETE`.
pub const share_all = 7;
pub const CREATE_NEW = 1;
pub const OPEN_EXISTING = 3;
pub const FILE_ATTRIBUTE_DIRECTORY = 0x10;
pub const FILE_ATTRIBUTE_TEMPORARY = 0x100;
pub const FILE_ATTRIBUTE_REPARSE_POINT = 0x400;
pub const FILE_ATTRIBUTE_NOT_CONTENT_INDEXED = 0x2000;
pub const INVALID_FILE_ATTRIBUTES = 0xffffffff;
pub const FILE_FLAG_OPEN_REPARSE_POINT = 0x200000;
pub const FILE_FLAG_BACKUP_SEMANTICS = 0x2000000;
pub const FILE_FLAG_DELETE_ON_CLOSE = 0x4000000;
pub const FSCTL_SET_SPARSE = 0x900c4;
pub const FSCTL_SET_ZERO_DATA = 0x980c8;

pub const MEM_COALESCE_PLACEHOLDERS = 1;
pub const MEM_PRESERVE_PLACEHOLDER = 2;
pub const MEM_COMMIT = 0x1000;
pub const MEM_RESERVE = 0x2000;
pub const MEM_REPLACE_PLACEHOLDER = 0x4000;
pub const MEM_RELEASE = 0x8000;
pub const MEM_RESERVE_PLACEHOLDER = 0x40000;
pub const PAGE_NOACCESS = 1;
pub const PAGE_READONLY = 2;
pub const PAGE_READWRITE = 4;
pub const PAGE_WRITECOPY = 8;

pub const STATUS_DELETE_PENDING = 0xc0000056;

pub const WAIT_OBJECT_0 = 0;
pub const WAIT_TIMEOUT = 258;
pub const INFINITE = 0xffffffff;

pub const OVERLAPPED = extern struct { Internal: usize = 0, InternalHigh: usize = 0, Offset: u64, hEvent: ?HANDLE = null };
pub const SECURITY_ATTRIBUTES = extern struct { nLength: u32 = @sizeOf(@This()), lpSecurityDescriptor: *anyopaque, bInheritHandle: BOOL = 0 };

pub const BY_HANDLE_FILE_INFORMATION = extern struct {
    dwFileAttributes: u32,
    times: [6]u32,
    dwVolumeSerialNumber: u32,
    size: [2]u32,
    nNumberOfLinks: u32,
    nFileIndexHigh: u32,
    nFileIndexLow: u32,
};

pub const FILE_INFO_BY_HANDLE_CLASS = enum(c_int) {
    FileStandardInfo = 1,
    FileRenameInfo = 3,
    FileDispositionInfo = 4,
    FileAllocationInfo = 5,
    FileEndOfFileInfo = 6,
    FileIdInfo = 18,
    FileDispositionInfoEx = 21,
    FileRenameInfoEx = 22,
};
pub const FILE_STANDARD_INFO = extern struct { AllocationSize: u64, EndOfFile: u64, NumberOfLinks: u32, DeletePending: u8, Directory: u8 };
pub const FILE_ID_INFO = extern struct { VolumeSerialNumber: u64, FileId: [2]u64 };

pub const WIN32_FIND_DATAW = extern struct { dwFileAttributes: u32, others: [10]u32, cFileName: [260]u16, cAlternateFileName: [14]u16 };

pub const MEM_ADDRESS_REQUIREMENTS = extern struct { LowestStartingAddress: usize = 0, HighestEndingAddress: usize = 0, Alignment: usize };
/// Its type is always `MemExtendedParameterAddressRequirements` here.
pub const MEM_EXTENDED_PARAMETER = extern struct { Type: u64 = 1, Pointer: *const MEM_ADDRESS_REQUIREMENTS };

pub const EXCEPTION_ACCESS_VIOLATION = 0xc0000005;
pub const EXCEPTION_IN_PAGE_ERROR = 0xc0000006;
pub const EXCEPTION_RECORD = extern struct {
    ExceptionCode: u32,
    ExceptionFlags: u32,
    ExceptionRecord: usize,
    ExceptionAddress: usize,
    NumberParameters: u32,
    ExceptionInformation: [15]usize,
};
pub const EXCEPTION_POINTERS = extern struct { ExceptionRecord: *EXCEPTION_RECORD, ContextRecord: *anyopaque };

const Text = [*:0]const u16;

pub extern "kernel32" fn GetLastError() u32;
pub extern "kernel32" fn SetLastError(u32) void;
pub extern "kernel32" fn CloseHandle(HANDLE) BOOL;

pub extern "kernel32" fn CreateFileW(Text, access: u32, share: u32, ?*const SECURITY_ATTRIBUTES, disposition: u32, flags: u32, ?HANDLE) HANDLE;
pub extern "kernel32" fn ReOpenFile(HANDLE, access: u32, share: u32, flags: u32) HANDLE;
pub extern "kernel32" fn ReadFile(HANDLE, [*]u8, u32, *u32, ?*OVERLAPPED) BOOL;
pub extern "kernel32" fn WriteFile(HANDLE, [*]const u8, u32, *u32, ?*OVERLAPPED) BOOL;
pub extern "kernel32" fn FlushFileBuffers(HANDLE) BOOL;
pub extern "kernel32" fn LockFileEx(HANDLE, flags: u32, reserved: u32, low: u32, high: u32, *OVERLAPPED) BOOL;
pub extern "kernel32" fn UnlockFileEx(HANDLE, reserved: u32, low: u32, high: u32, *OVERLAPPED) BOOL;
pub extern "kernel32" fn DeviceIoControl(HANDLE, code: u32, ?*const anyopaque, u32, ?*anyopaque, u32, *u32, ?*OVERLAPPED) BOOL;
pub extern "kernel32" fn GetFileType(HANDLE) u32;
pub extern "kernel32" fn GetFileInformationByHandle(HANDLE, *BY_HANDLE_FILE_INFORMATION) BOOL;
pub extern "kernel32" fn GetFileInformationByHandleEx(HANDLE, FILE_INFO_BY_HANDLE_CLASS, *anyopaque, u32) BOOL;
pub extern "kernel32" fn SetFileInformationByHandle(HANDLE, FILE_INFO_BY_HANDLE_CLASS, *const anyopaque, u32) BOOL;
pub extern "kernel32" fn GetFileAttributesW(Text) u32;
pub extern "kernel32" fn GetFullPathNameW(Text, u32, [*]u16, ?*?[*]u16) u32;
pub extern "kernel32" fn GetFinalPathNameByHandleW(HANDLE, [*]u16, u32, flags: u32) u32;
pub extern "kernel32" fn GetDiskFreeSpaceExW(Text, available: *u64, total: *u64, free: ?*u64) BOOL;
pub extern "kernel32" fn CreateDirectoryW(Text, ?*const SECURITY_ATTRIBUTES) BOOL;
pub extern "kernel32" fn FindFirstFileW(Text, *WIN32_FIND_DATAW) HANDLE;
pub extern "kernel32" fn FindNextFileW(HANDLE, *WIN32_FIND_DATAW) BOOL;
pub extern "kernel32" fn FindClose(HANDLE) BOOL;

pub extern "kernel32" fn CreateFileMappingW(HANDLE, ?*const SECURITY_ATTRIBUTES, protection: u32, high: u32, low: u32, ?Text) ?HANDLE;
pub extern "kernel32" fn UnmapViewOfFileEx(usize, flags: u32) BOOL;
pub extern "kernel32" fn FlushViewOfFile(usize, usize) BOOL;
pub extern "kernel32" fn VirtualAlloc(usize, usize, kind: u32, protection: u32) usize;
pub extern "kernel32" fn VirtualFree(usize, usize, kind: u32) BOOL;
pub extern "kernel32" fn VirtualLock(usize, usize) BOOL;
pub extern "kernel32" fn GetProcessWorkingSetSize(HANDLE, *usize, *usize) BOOL;
pub extern "kernel32" fn SetProcessWorkingSetSize(HANDLE, usize, usize) BOOL;
pub extern "api-ms-win-core-memory-l1-1-6" fn VirtualAlloc2(HANDLE, usize, usize, kind: u32, protection: u32, ?*MEM_EXTENDED_PARAMETER, u32) usize;
pub extern "api-ms-win-core-memory-l1-1-6" fn MapViewOfFile3(section: HANDLE, process: HANDLE, usize, offset: u64, usize, kind: u32, protection: u32, ?*MEM_EXTENDED_PARAMETER, u32) usize;
pub extern "kernel32" fn AddVectoredExceptionHandler(first: u32, *const fn (*EXCEPTION_POINTERS) callconv(.c) i32) ?*anyopaque;

pub extern "kernel32" fn AcquireSRWLockExclusive(*usize) void;
pub extern "kernel32" fn ReleaseSRWLockExclusive(*usize) void;
pub extern "kernel32" fn SleepConditionVariableSRW(condition: *usize, lock: *usize, milliseconds: u32, flags: u32) BOOL;
pub extern "kernel32" fn WakeAllConditionVariable(*usize) void;
pub extern "kernel32" fn CreateEventExW(?*const SECURITY_ATTRIBUTES, ?Text, flags: u32, access: u32) ?HANDLE;
pub extern "kernel32" fn SetEvent(HANDLE) BOOL;
pub extern "kernel32" fn ResetEvent(HANDLE) BOOL;
pub extern "kernel32" fn WaitForSingleObject(HANDLE, milliseconds: u32) u32;
pub extern "kernel32" fn CreateWaitableTimerExW(?*const SECURITY_ATTRIBUTES, ?Text, flags: u32, access: u32) ?HANDLE;
pub extern "kernel32" fn SetWaitableTimer(HANDLE, due: *const i64, period: i32, usize, usize, resumes: BOOL) BOOL;
pub extern "kernel32" fn Sleep(milliseconds: u32) void;
pub extern "kernel32" fn SwitchToThread() BOOL;
pub extern "kernel32" fn QueryPerformanceCounter(*u64) BOOL;
pub extern "kernel32" fn QueryPerformanceFrequency(*u64) BOOL;

pub extern "kernel32" fn GetCurrentProcess() HANDLE;
pub extern "kernel32" fn GetCurrentProcessId() u32;
pub extern "kernel32" fn GetCurrentThreadId() u32;
pub extern "kernel32" fn GetActiveProcessorCount(group: u16) u32;
pub extern "kernel32" fn CreateThread(?*const SECURITY_ATTRIBUTES, stack: usize, entry: *const anyopaque, argument: *anyopaque, flags: u32, ?*u32) ?HANDLE;
pub extern "kernel32" fn FlsAlloc(*const fn (?*anyopaque) callconv(.c) void) u32;
pub extern "kernel32" fn FlsSetValue(u32, *anyopaque) BOOL;
pub extern "kernel32" fn GetModuleHandleExW(flags: u32, *const anyopaque, *?HANDLE) BOOL;
pub extern "kernel32" fn GetCommandLineW() Text;
pub extern "kernel32" fn GetEnvironmentVariableW(Text, [*]u16, u32) u32;
pub extern "kernel32" fn OpenProcess(access: u32, inherits: BOOL, id: u32) ?HANDLE;
pub extern "kernel32" fn TerminateProcess(HANDLE, status: u32) BOOL;
pub extern "kernel32" fn CreateJobObjectW(?*const SECURITY_ATTRIBUTES, ?Text) ?HANDLE;
pub extern "kernel32" fn SetInformationJobObject(HANDLE, class: c_int, *const anyopaque, u32) BOOL;
pub extern "kernel32" fn AssignProcessToJobObject(job: HANDLE, process: HANDLE) BOOL;
pub extern "kernel32" fn SetConsoleCtrlHandler(?*const fn (u32) callconv(.c) BOOL, adds: BOOL) BOOL;
pub extern "kernel32" fn GetStdHandle(i32) ?HANDLE;
pub extern "kernel32" fn SetStdHandle(i32, HANDLE) BOOL;
pub extern "kernel32" fn SetHandleInformation(HANDLE, mask: u32, flags: u32) BOOL;
pub extern "kernel32" fn DuplicateHandle(HANDLE, HANDLE, HANDLE, *HANDLE, access: u32, inherits: BOOL, options: u32) BOOL;

pub extern "kernel32" fn CreateNamedPipeW(Text, open_mode: u32, pipe_mode: u32, instances: u32, out_size: u32, in_size: u32, timeout: u32, ?*const SECURITY_ATTRIBUTES) HANDLE;
pub extern "kernel32" fn SetNamedPipeHandleState(HANDLE, mode: *const u32, ?*u32, ?*u32) BOOL;
pub extern "kernel32" fn PeekNamedPipe(HANDLE, ?[*]u8, u32, ?*u32, ?*u32, ?*u32) BOOL;
pub extern "kernel32" fn GetNamedPipeServerProcessId(HANDLE, *u32) BOOL;

pub extern "advapi32" fn OpenProcessToken(HANDLE, access: u32, *HANDLE) BOOL;
pub extern "advapi32" fn GetTokenInformation(HANDLE, class: c_int, *anyopaque, u32, *u32) BOOL;
pub extern "advapi32" fn GetKernelObjectSecurity(HANDLE, parts: u32, *anyopaque, u32, *u32) BOOL;
pub extern "advapi32" fn InitializeAcl(*anyopaque, u32, revision: u32) BOOL;
pub extern "advapi32" fn AddAccessAllowedAce(*anyopaque, revision: u32, access: u32, sid: *const anyopaque) BOOL;
pub extern "advapi32" fn GetAce(*anyopaque, u32, **anyopaque) BOOL;
pub extern "advapi32" fn InitializeSecurityDescriptor(*anyopaque, revision: u32) BOOL;
pub extern "advapi32" fn SetSecurityDescriptorControl(*anyopaque, mask: u16, bits: u16) BOOL;
pub extern "advapi32" fn SetSecurityDescriptorOwner(*anyopaque, *const anyopaque, defaulted: BOOL) BOOL;
pub extern "advapi32" fn SetSecurityDescriptorDacl(*anyopaque, present: BOOL, *anyopaque, defaulted: BOOL) BOOL;
pub extern "advapi32" fn GetSecurityDescriptorOwner(*anyopaque, *?[*]const u8, defaulted: *BOOL) BOOL;
pub extern "advapi32" fn GetSecurityDescriptorGroup(*anyopaque, *?[*]const u8, defaulted: *BOOL) BOOL;
pub extern "advapi32" fn GetSecurityDescriptorDacl(*anyopaque, present: *BOOL, *?*anyopaque, defaulted: *BOOL) BOOL;
/// This is `RtlGenRandom`.
pub extern "advapi32" fn SystemFunction036(*anyopaque, u32) u8;
pub extern "userenv" fn GetUserProfileDirectoryW(token: HANDLE, [*]u16, *u32) BOOL;

pub extern "ntdll" fn RtlDllShutdownInProgress() u8;
pub extern "ntdll" fn RtlGetLastNtStatus() u32;
pub extern "ntdll" fn NtQuerySystemInformation(class: c_int, *anyopaque, u32, ?*u32) i32;
pub extern "ntdll" fn NtQueryInformationProcess(HANDLE, class: c_int, *anyopaque, u32, ?*u32) i32;
pub extern "ntdll" fn NtQueryVolumeInformationFile(HANDLE, status: *[2]usize, *anyopaque, u32, class: c_int) i32;
