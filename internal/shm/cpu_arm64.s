#include "textflag.h"

TEXT ·Fence(SB), NOSPLIT|NOFRAME, $0-0
	DMB $0xb // ISH
	RET

TEXT ·Relax(SB), NOSPLIT|NOFRAME, $0-0
	YIELD
	RET

TEXT ·Prefetch(SB), NOSPLIT|NOFRAME, $0-16
	MOVD from+0(FP), R0
	MOVD lines+8(FP), R1

next:
	PRFM (R0), PLDL1KEEP
	ADD  $64, R0
	SUBS $1, R1
	BGT  next
	RET

TEXT ·PrefetchToWrite(SB), NOSPLIT|NOFRAME, $0-16
	MOVD from+0(FP), R0
	MOVD lines+8(FP), R1

next:
	PRFM (R0), PSTL1KEEP
	ADD  $64, R0
	SUBS $1, R1
	BGT  next
	RET
