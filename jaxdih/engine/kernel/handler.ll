; What XLA calls through its foreign function interface. It runs a program's functions @clear,
; @share and @seams on XLA's threads. The structures follow xla/ffi/api/c_api.h.

%Version = type { i64, ptr, i32, i32 }
%Metadata = type { i64, %Version, i32 }
%Extension = type { i64, i32, ptr, ptr }
%Buffer = type { i64, ptr, i32, ptr }
%List = type { i64, ptr, i64, ptr, ptr }
%Frame = type { i64, ptr, ptr, ptr, i32, %List, %List }
%Api = type { i64, ptr, %Version, ptr, [13 x ptr] }  ; 2 destroys an error, 11 schedules, 12 counts

; For each of the two stages, a bit for each share that is claimed. Then the tasks done, the threads
; that still use this, the frame, and how many threads there are and have come. It outlives the call,
; because a thread may start only when all is over.
%State = type { [2 x i64], i64, i64, ptr, i64, i64 }

declare ptr @malloc(i64)
declare void @free(ptr)
declare i32 @sched_yield()

define internal ptr @data(ptr %frame, i64 %side, i64 %number) alwaysinline {
  %lists = getelementptr %Frame, ptr %frame, i32 0, i32 5
  %field = getelementptr %List, ptr %lists, i64 %side, i32 4
  %buffers = load ptr, ptr %field
  %entry = getelementptr ptr, ptr %buffers, i64 %number
  %buffer = load ptr, ptr %entry
  %place = getelementptr %Buffer, ptr %buffer, i32 0, i32 3
  %data = load ptr, ptr %place
  ret ptr %data
}

define internal ptr @input(ptr %frame, i64 %number) alwaysinline {
  %data = call ptr @data(ptr %frame, i64 0, i64 %number)
  ret ptr %data
}

define internal ptr @output(ptr %frame, i64 %number) alwaysinline {
  %data = call ptr @data(ptr %frame, i64 1, i64 %number)
  ret ptr %data
}

; Call one of XLA's functions on the thread pool, and tell whether that worked.
define internal i1 @ask(ptr %frame, i64 %number, i64 %size, ptr %first, ptr %second) noinline {
  %arguments = alloca { i64, ptr, ptr, ptr, ptr }
  %head = load { i64, ptr, ptr, ptr }, ptr %frame
  %api = extractvalue { i64, ptr, ptr, ptr } %head, 2
  %context = extractvalue { i64, ptr, ptr, ptr } %head, 3
  %a = insertvalue { i64, ptr, ptr, ptr, ptr } zeroinitializer, i64 %size, 0
  %b = insertvalue { i64, ptr, ptr, ptr, ptr } %a, ptr %context, 2
  %c = insertvalue { i64, ptr, ptr, ptr, ptr } %b, ptr %first, 3
  %d = insertvalue { i64, ptr, ptr, ptr, ptr } %c, ptr %second, 4
  store { i64, ptr, ptr, ptr, ptr } %d, ptr %arguments
  %field = getelementptr %Api, ptr %api, i32 0, i32 4, i64 %number
  %function = load ptr, ptr %field
  %error = call ptr %function(ptr %arguments)
  %worked = icmp eq ptr %error, null
  br i1 %worked, label %end, label %failed
failed:
  %e = insertvalue { i64, ptr, ptr } { i64 24, ptr null, ptr null }, ptr %error, 2
  store { i64, ptr, ptr } %e, ptr %arguments
  %other = getelementptr %Api, ptr %api, i32 0, i32 4, i64 2
  %destroy = load ptr, ptr %other
  call void %destroy(ptr %arguments)
  br label %end
end:
  ret i1 %worked
}

; Only tasks that running threads have claimed are ever waited for.
define internal void @wait(ptr %state, i64 %count) {
entry:
  %field = getelementptr %State, ptr %state, i32 0, i32 1
  br label %look
look:
  %looks = phi i64 [0, %entry], [%more, %again], [0, %yield]
  %done = load atomic i64, ptr %field acquire, align 8
  %enough = icmp uge i64 %done, %count
  br i1 %enough, label %end, label %again
again:
  %more = add i64 %looks, 1
  %brief = icmp ult i64 %more, 20000
  br i1 %brief, label %look, label %yield
yield:
  call i32 @sched_yield()
  br label %look
end:
  ret void
}

; Claim and do all the free tasks of a stage. Each thread starts at a place of its own and goes on in
; order, so that it mostly meets the atoms that are in its own cache.
define internal void @stage(ptr %state, i64 %stage, ptr %task, i64 %first) noinline {
entry:
  %claimed = getelementptr i64, ptr %state, i64 %stage
  %done = getelementptr %State, ptr %state, i32 0, i32 1
  %field = getelementptr %State, ptr %state, i32 0, i32 3
  %frame = load ptr, ptr %field
  br label %look
look:
  %count = phi i64 [0, %entry], [%count, %claim], [%more, %run]
  %last = phi i64 [%first, %entry], [%share, %claim], [%share, %run]
  %taken = load atomic i64, ptr %claimed monotonic, align 8
  %free = xor i64 %taken, -1
  %none = icmp eq i64 %free, 0
  br i1 %none, label %end, label %claim
claim:
  %ahead = call i64 @llvm.fshr.i64(i64 %free, i64 %free, i64 %last)
  %steps = call i64 @llvm.cttz.i64(i64 %ahead, i1 false)
  %place = add i64 %last, %steps
  %share = and i64 %place, 63
  %bit = shl i64 1, %share
  %before = atomicrmw or ptr %claimed, i64 %bit monotonic
  %theirs = and i64 %before, %bit
  %lost = icmp ne i64 %theirs, 0
  br i1 %lost, label %look, label %run
run:
  call void %task(ptr %frame, i64 %share)
  %more = add i64 %count, 1
  br label %look
end:
  atomicrmw add ptr %done, i64 %count release
  ret void
}

define internal void @work(ptr %state) noinline {
  %field = getelementptr %State, ptr %state, i32 0, i32 4
  %threads = load i64, ptr %field
  %come = getelementptr %State, ptr %state, i32 0, i32 5
  %thread = atomicrmw add ptr %come, i64 1 monotonic
  %scaled = mul i64 %thread, $shares
  %first = udiv i64 %scaled, %threads
  call void @stage(ptr %state, i64 0, ptr @clear, i64 %first)
  call void @wait(ptr %state, i64 $shares)
  call void @stage(ptr %state, i64 1, ptr @share, i64 %first)
  ret void
}

define internal void @leave(ptr %state) {
  %field = getelementptr %State, ptr %state, i32 0, i32 2
  %users = atomicrmw sub ptr %field, i64 1 acq_rel
  %last = icmp eq i64 %users, 1
  br i1 %last, label %release, label %end
release:
  call void @free(ptr %state)
  br label %end
end:
  ret void
}

define internal void @help(ptr %state) {
  call void @work(ptr %state)
  call void @leave(ptr %state)
  ret void
}

define internal void @run(ptr %frame, ptr %state, i64 %threads) {
entry:
  %beyond = shl i128 -1, $shares
  %absent = trunc i128 %beyond to i64
  %a = insertvalue %State zeroinitializer, i64 %absent, 0, 0
  %b = insertvalue %State %a, i64 %absent, 0, 1
  %c = insertvalue %State %b, i64 1, 2
  %d = insertvalue %State %c, ptr %frame, 3
  %e = insertvalue %State %d, i64 %threads, 4
  store %State %e, ptr %state
  %users = getelementptr %State, ptr %state, i32 0, i32 2
  br label %count
count:
  %started = phi i64 [1, %entry], [%following, %start]
  %more = icmp slt i64 %started, %threads
  br i1 %more, label %start, label %work
start:
  atomicrmw add ptr %users, i64 1 monotonic
  %scheduled = call i1 @ask(ptr %frame, i64 11, i64 40, ptr @help, ptr %state)
  %following = add i64 %started, 1
  br i1 %scheduled, label %count, label %refused
refused:
  atomicrmw sub ptr %users, i64 1 monotonic
  br label %work
work:
  call void @work(ptr %state)
  %tasks = mul i64 2, $shares
  call void @wait(ptr %state, i64 %tasks)
  call void @seams(ptr %frame)
  ret void
}

define ptr @$name(ptr %frame) {
entry:
  %own = alloca %State
  %count = alloca i64
  %field = getelementptr %Frame, ptr %frame, i32 0, i32 1
  br label %search
search:  ; XLA asks for the handler's version with an extension of type 1
  %link = phi ptr [%field, %entry], [%onward, %inspect]
  %extension = load ptr, ptr %link
  %none = icmp eq ptr %extension, null
  br i1 %none, label %execute, label %inspect
inspect:
  %kind = getelementptr %Extension, ptr %extension, i32 0, i32 1
  %onward = getelementptr %Extension, ptr %extension, i32 0, i32 2
  %type = load i32, ptr %kind
  %asks = icmp eq i32 %type, 1
  br i1 %asks, label %describe, label %search
describe:
  %pointer = getelementptr %Extension, ptr %extension, i32 0, i32 3
  %metadata = load ptr, ptr %pointer
  %version = getelementptr %Metadata, ptr %metadata, i32 0, i32 1
  store %Version { i64 24, ptr null, i32 $major, i32 $minor }, ptr %version
  %traits = getelementptr %Metadata, ptr %metadata, i32 0, i32 2
  store i32 0, ptr %traits
  ret ptr null
execute:
  store i64 1, ptr %count
  call i1 @ask(ptr %frame, i64 12, i64 32, ptr %count, ptr null)
  %pool = load i64, ptr %count
  %threads = call i64 @llvm.smin.i64(i64 %pool, i64 $shares)
  %several = icmp sgt i64 %threads, 1
  br i1 %several, label %allocate, label %alone
allocate:
  %state = call ptr @malloc(i64 56)
  %failed = icmp eq ptr %state, null
  br i1 %failed, label %alone, label %together
together:
  call void @run(ptr %frame, ptr %state, i64 %threads)
  call void @leave(ptr %state)
  ret ptr null
alone:
  call void @run(ptr %frame, ptr %own, i64 1)
  ret ptr null
}

attributes #0 = { "min-legal-vector-width"="512" "prefer-vector-width"="512" }
