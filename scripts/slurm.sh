#!/usr/bin/env bash
# A one-node Slurm on loopback, for tests. It has no authentication: never use it on a shared machine.
#
#   eval "$(scripts/slurm.sh start DIR)"    # starts it, and sets SLURM_CONF
#   scripts/slurm.sh stop DIR
#
# It needs root, and Debian's slurmctld, slurmd and slurm-client.
set -euo pipefail

[ $# -eq 2 ] || { echo "usage: $0 start|stop DIR" >&2; exit 2; }
mkdir -p "$2"
dir=$(cd "$2" && pwd)
export SLURM_CONF="$dir/slurm.conf"
PATH="$PATH:/usr/sbin"

free_port() {
    python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'
}

start() {
    mkdir -p "$dir/state" "$dir/spool"
    cat > "$SLURM_CONF" <<CONF
ClusterName=resmatch
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=64000
PartitionName=debug Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF
    # The daemons listen on the address of the host's name, so they get a name of their own.
    unshare --uts sh -c 'hostname localhost && slurmctld -c && slurmd -N localhost' >&2
    for _ in $(seq 150); do
        if [ "$(sinfo -h -o %t 2>/dev/null)" = idle ]; then
            printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"
            return
        fi
        sleep 0.2
    done
    tail "$dir"/*.log >&2
    stop
    exit 1
}

stop() {
    timeout 10 scancel --partition=debug 2>/dev/null || true
    for _ in $(seq 50); do
        [ -n "$(timeout 5 squeue -h 2>/dev/null)" ] || break
        sleep 0.2
    done
    for daemon in slurmd slurmctld; do
        if [ -f "$dir/$daemon.pid" ]; then
            pid=$(cat "$dir/$daemon.pid")
            [ "$(cat "/proc/$pid/comm" 2>/dev/null)" != "$daemon" ] || kill "$pid"
        fi
    done
}

case $1 in
    start | stop) "$1" ;;
    *) echo "usage: $0 start|stop DIR" >&2; exit 2 ;;
esac
