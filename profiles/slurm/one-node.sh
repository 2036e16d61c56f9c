#!/usr/bin/env bash
# Run a command beside a throwaway SLURM of one node, to try the profile:
#
#   apt-get install slurmctld slurmd slurm-client munge iproute2
#   profiles/slurm/one-node.sh snakemake --workflow-profile profiles/slurm --slurm-no-account ...
#
# It needs root. The daemons live in namespaces of their own, whose only network is the loopback
# interface, and they end with the command.
set -euo pipefail

if [[ -z "${ONE_NODE:-}" ]]; then
    ONE_NODE="$(mktemp -d)"
    export ONE_NODE
    trap 'rm -rf "$ONE_NODE"' EXIT
    unshare --mount --net --uts --pid --fork --kill-child --mount-proc "$0" "$@"
    exit
fi

hostname localhost
ip link set lo up
# The resolver takes a machine with 127.0.0.1 alone to have no IPv4 at all.
ip address add 127.0.0.2/8 dev lo
chmod 755 "$ONE_NODE"
mkdir "$ONE_NODE/state" "$ONE_NODE/spool"
mungekey --keyfile "$ONE_NODE/munge.key"
munged --force --key-file "$ONE_NODE/munge.key" --socket "$ONE_NODE/munge.socket" \
    --pid-file "$ONE_NODE/munge.pid" --log-file "$ONE_NODE/munge.log" --seed-file "$ONE_NODE/seed"

# The executor clears SLURM_CONF, so the default place is covered, in this namespace alone.
mount --bind "$ONE_NODE" /etc/slurm
cat > "$ONE_NODE/slurm.conf" <<CONF
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$ONE_NODE/munge.socket
StateSaveLocation=$ONE_NODE/state
SlurmdSpoolDir=$ONE_NODE/spool
SlurmctldPidFile=$ONE_NODE/slurmctld.pid
SlurmdPidFile=$ONE_NODE/slurmd.pid
SlurmctldLogFile=$ONE_NODE/slurmctld.log
SlurmdLogFile=$ONE_NODE/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
MpiDefault=none
MailProg=/bin/true
MinJobAge=3600
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$(free -m | awk '/^Mem/ {print $2}')
PartitionName=trial Nodes=localhost Default=YES State=UP
CONF
slurmctld
slurmd

for _ in $(seq 30); do
    if [[ "$(sinfo --noheader --format %t)" == idle ]]; then
        "$@"
        exit
    fi
    sleep 1
done
echo "SLURM did not start:" >&2
tail "$ONE_NODE"/*.log >&2
exit 1
