#!/usr/bin/env bash
# A real Slurm of one node, on loopback, for trying the job scripts. It needs root, and Debian's
# slurmctld, slurmd, slurm-client and munge. It shares nothing with a Slurm already running.
#
#   cluster/local-slurm.sh start FOLDER
#   export SLURM_CONF=FOLDER/slurm.conf
#   cluster/local-slurm.sh stop FOLDER
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() {
    echo "$*" >&2
    exit 1
}

# Repeat a command until it succeeds, for up to 30 s.
eventually() {
    local deadline=$((SECONDS + 30))
    until "$@"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.2
    done
}

node_is_idle() { [[ $(sinfo --noheader --format %t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader 2>/dev/null) ]]; }

# A process id can be reused, so a daemon is ours only if its arguments name our folder.
is_running() {
    [[ -s $folder/$1.pid ]] && grep -qsF "$folder/" "/proc/$(<"$folder/$1.pid")/cmdline"
}
# By the process id, since a daemon removes its pid file some time before it exits.
has_ended() { ! grep -qs '^State:[[:space:]]*[^Z[:space:]]' "/proc/$1/status"; }

free_ports() {
    python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(each.getsockname()[1] for each in sockets))'
}

write_configuration() {
    local controller_port node_port
    read -r controller_port node_port < <(free_ports)
    cat >"$SLURM_CONF" <<EOF
ClusterName=local
SlurmctldHost=$host($address)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
# A requeued job waits until its last credential has expired.
AuthInfo=socket=$folder/munge.socket,cred_expire=10
SlurmUser=root
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=10
# The node claims enough for the scripts' default requests, whatever the machine has.
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=$address CPUs=32 RealMemory=131072
PartitionName=local Nodes=$host Default=YES MaxTime=INFINITE State=UP
EOF
}

start() {
    ((EUID == 0)) || fail "Slurm's daemons need root."
    for program in munged slurmctld slurmd sbatch; do
        command -v "$program" >/dev/null ||
            fail "$program is absent. Install slurmctld, slurmd, slurm-client and munge."
    done
    host=$(hostname -s)
    # Slurm listens either on every address or on that of the host's name.
    address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 {print $1}') || true
    [[ $address == 127.* ]] ||
        fail "The name $(hostname) must resolve to loopback in /etc/hosts; got '$address'."
    [[ ! -e $folder || -z $(ls -A "$folder") ]] || fail "$folder must be new or empty."

    mkdir -p "$folder/state" "$folder/spool"
    chmod 700 "$folder"
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
    write_configuration
    trap stop EXIT
    # --force allows a socket that other users can't reach.
    munged --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
        --pid-file="$folder/munged.pid" --log-file="$folder/munged.log" \
        --seed-file="$folder/munged.seed" 2>>"$folder/munged.log" ||
        fail "munged did not start: $(tail -n 1 "$folder/munged.log")"
    slurmctld -f "$SLURM_CONF"
    slurmd -f "$SLURM_CONF"
    eventually node_is_idle || fail "Slurm did not start. Its logs are in $folder."
    trap - EXIT
    printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"
}

stop() {
    [[ -f $SLURM_CONF ]] || fail "$folder holds no Slurm started by this script."
    if is_running slurmctld; then
        scancel --partition=local || true
        eventually queue_is_empty || echo "Some jobs have not ended." >&2
    fi
    for daemon in slurmd slurmctld munged; do
        if is_running "$daemon"; then
            pid=$(<"$folder/$daemon.pid")
            kill "$pid"
            eventually has_ended "$pid" || kill -KILL "$pid"
        fi
    done
}

[[ $# == 2 && $1 =~ ^(start|stop)$ ]] || fail "Usage: $0 start|stop FOLDER"
folder=$(realpath -m "$2")
export SLURM_CONF=$folder/slurm.conf
"$1"
