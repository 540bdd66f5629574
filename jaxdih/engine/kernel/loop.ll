; The loop of one program, and its division into shares. program.py fills in the blanks.

!0 = !{!"branch_weights", i32 100, i32 1}

$declarations

define internal void @rows(${parameters}i64 %start, i64 %stop) noinline #0 {
  $stages
  $totals
  ret void
}

; The rows of one chunk of one member. The cuts are data, so they are clamped like any index.
define internal void @item(ptr %frame, i64 %share, i64 %member, i64 %chunk) noinline #0 {
  %cuts = call ptr @input(ptr %frame, i64 $cuts)
  %cut = getelementptr i32, ptr %cuts, i64 %chunk
  %pair = load <2 x i32>, ptr %cut, align 4
  %wide = zext <2 x i32> %pair to <2 x i64>
  %clamped = call <2 x i64> @llvm.umin.v2i64(<2 x i64> %wide, <2 x i64> splat (i64 $rows))
  %start = extractelement <2 x i64> %clamped, i32 0
  %stop = extractelement <2 x i64> %clamped, i32 1
  %any = icmp ult i64 %start, %stop
  br i1 %any, label %run, label %end
run:
  $addresses
  call void @rows(${arguments}i64 %start, i64 %stop)
  br label %end
end:
  ret void
}

define internal double @sum_of_lanes(ptr %vector) alwaysinline #0 {
  %lanes = load <$lanes x double>, ptr %vector
  %sum = call reassoc double
    @llvm.vector.reduce.fadd.v${lanes}f64(double 0.0, <$lanes x double> %lanes)
  ret double %sum
}

define internal void @add_lanes_double(ptr %vector, ptr %array, i64 %entry) alwaysinline #0 {
  %sum = call double @sum_of_lanes(ptr %vector)
  %place = getelementptr double, ptr %array, i64 %entry
  %old = load double, ptr %place
  %new = fadd double %old, %sum
  store double %new, ptr %place
  ret void
}

define internal void @add_lanes_float(ptr %vector, ptr %array, i64 %entry) alwaysinline #0 {
  %wide = call double @sum_of_lanes(ptr %vector)
  %sum = fptrunc double %wide to float
  %place = getelementptr float, ptr %array, i64 %entry
  %old = load float, ptr %place
  %new = fadd float %old, %sum
  store float %new, ptr %place
  ret void
}

; Set one share of each output to zero.
define internal void @clear(ptr %frame, i64 %share) {
  $clearing
  ret void
}

define internal void @clear_part(ptr %frame, i64 %number, i64 %part, i64 %parts, i64 %bytes) {
  %data = call ptr @output(ptr %frame, i64 %number)
  %low = mul i64 %part, %bytes
  %high = add i64 %low, %bytes
  %start = udiv i64 %low, %parts
  %stop = udiv i64 %high, %parts
  %size = sub i64 %stop, %start
  %first = getelementptr i8, ptr %data, i64 %start
  call void @llvm.memset.p0.i64(ptr %first, i8 0, i64 %size, i1 false)
  ret void
}

; The items are all the chunks of all the members. A share is a run of them.
define internal void @share(ptr %frame, i64 %share) {
entry:
  %low = mul i64 %share, $items
  %high = add i64 %low, $items
  %start = udiv i64 %low, $shares
  %stop = udiv i64 %high, $shares
  br label %each
each:
  %item = phi i64 [%start, %entry], [%following, %each]
  %member = udiv i64 %item, $chunks
  %chunk = urem i64 %item, $chunks
  call void @item(ptr %frame, i64 %share, i64 %member, i64 %chunk)
  %following = add i64 %item, 1
  %more = icmp ult i64 %following, %stop
  br i1 %more, label %each, label %end
end:
  ret void
}

; The seam follows the last chunk. It runs when all the shares are done.
define internal void @seams(ptr %frame) {
entry:
  br label %each
each:
  %member = phi i64 [0, %entry], [%following, %each]
  call void @item(ptr %frame, i64 0, i64 %member, i64 $chunks)
  %following = add i64 %member, 1
  %more = icmp ult i64 %following, $members
  br i1 %more, label %each, label %end
end:
  ret void
}
