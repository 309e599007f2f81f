<?xml version="1.0" encoding="UTF-8"?>
<!--
  IBIS's settings. None is required: every key below is commented out, with its default.

  Copy this file into Hadoop's conf directory, and move the keys that you change out of their
  comments. `ibis conf show` checks the result. A running agent follows it within 2 s.
  docs/settings.md also has the keys that name a tenant, a queue or a user.
-->
<configuration>

  <!-- `enforce` shares contended disks by weight. `observe` and `off` hold nobody up, and still
       count bytes. -->
  <!--
  <property>
    <name>ibis.mode</name>
    <value>enforce</value>
  </property>
  -->

  <!-- How much of a contended disk HDFS's recovery keeps: 5% under `favour-jobs`, 20% under
       `balanced`, and 60% under `favour-recovery`. -->
  <!--
  <property>
    <name>ibis.background.profile</name>
    <value>balanced</value>
  </property>
  -->

  <!-- The agent's socket: an absolute path of at most 107 bytes, in a directory that only the
       agent's user can write. -->
  <!--
  <property>
    <name>ibis.agent.socket</name>
    <value>/tmp/ibis/agent.sock</value>
  </property>
  -->

  <!-- Absolute paths of directories to manage. Those of `dfs.datanode.data.dir` and
       `yarn.nodemanager.local-dirs` are always added. -->
  <!--
  <property>
    <name>ibis.agent.dirs</name>
    <value></value>
  </property>
  -->

  <!-- The `host:port` where the agent serves `/metrics` and its status. -->
  <!--
  <property>
    <name>ibis.agent.http-address</name>
    <value>127.0.0.1:9890</value>
  </property>
  -->

  <!-- This node's name in the cluster's status, and for `ibis mode`. Unset, it is the host's
       name. -->
  <!--
  <property>
    <name>ibis.agent.node-name</name>
    <value></value>
  </property>
  -->

  <!-- The Unix user who runs the agent, if that is neither root nor one of
       `ibis.agent.daemon-users`, or if it is not to be the DataNode's. -->
  <!--
  <property>
    <name>ibis.agent.user</name>
    <value></value>
  </property>
  -->

  <!-- The Unix users who may speak for jobs, besides root and the agent's own. -->
  <!--
  <property>
    <name>ibis.agent.daemon-users</name>
    <value>hdfs,yarn,mapred,hadoop</value>
  </property>
  -->

  <!-- Tenants that are counted but never held up, such as `user:hbase` or `client:hbase`. -->
  <!--
  <property>
    <name>ibis.agent.exempt</name>
    <value></value>
  </property>
  -->

  <!-- Whether the DataNode starts the agent, or the NodeManager does on a host with no
       DataNode. Set `false` to run `ibis agent` yourself. -->
  <!--
  <property>
    <name>ibis.agent.autostart</name>
    <value>true</value>
  </property>
  -->

  <!-- The file that `ibis profile` writes and the agent starts from. A relative path is in the
       conf directory. -->
  <!--
  <property>
    <name>ibis.agent.profile</name>
    <value>ibis-profile.json</value>
  </property>
  -->

  <!-- How far back `ibis rebalance` looks: disks' loads and blocks' heat fade by a factor of e
       in this time. From `1s` to `30d`. -->
  <!--
  <property>
    <name>ibis.agent.heat-window</name>
    <value>1h</value>
  </property>
  -->

  <!-- The broker's `host:port`, or a list of them under ResourceManager HA. Unset, it is port
       9891 on each ResourceManager's host, or on 127.0.0.1 if that host is a wildcard. -->
  <!--
  <property>
    <name>ibis.broker.address</name>
    <value></value>
  </property>
  -->

  <!-- Whether the ResourceManager starts the broker. Set `false` to run `ibis broker` yourself. -->
  <!--
  <property>
    <name>ibis.broker.autostart</name>
    <value>true</value>
  </property>
  -->

  <!-- The weight of a job that asks for none, from 0.001 up to the maximum weight. -->
  <!--
  <property>
    <name>ibis.broker.default-weight</name>
    <value>1</value>
  </property>
  -->

  <!-- The most weight that a job can have, from 0.001 to 1000000. -->
  <!--
  <property>
    <name>ibis.broker.max-weight</name>
    <value>1000</value>
  </property>
  -->

  <!-- When agents report their service: `periodic`, every second; `threshold`, when their last
       report has become too wrong; `layout`, when a job comes to a disk or leaves one; or
       `none`, which shares each disk by itself. -->
  <!--
  <property>
    <name>ibis.broker.sync</name>
    <value>periodic</value>
  </property>
  -->

  <!-- By how much a job's service on one node may depart from its last report under
       `threshold`, from `1m` to `64g`. It is at least half a second of that service. -->
  <!--
  <property>
    <name>ibis.broker.sync-threshold</name>
    <value>32m</value>
  </property>
  -->

  <!-- The absolute path of the file that keeps what `ibis set` and `ibis mode` have ordered.
       Unset, it is `ibis/broker-PORT.json` in `hadoop.tmp.dir`. -->
  <!--
  <property>
    <name>ibis.broker.state-file</name>
    <value></value>
  </property>
  -->

  <!-- The most connections that the broker holds, from 4 to 1000000. One address may have a
       quarter of them. -->
  <!--
  <property>
    <name>ibis.broker.max-connections</name>
    <value>65536</value>
  </property>
  -->

  <!-- The directory of credentials, which `ibis enable` makes. Like the TLS files, it is in the
       conf directory if its path is relative. -->
  <!--
  <property>
    <name>ibis.security.dir</name>
    <value>ibis-credentials</value>
  </property>
  -->

  <!-- What the broker asks a credential for: `changes` to jobs, policies and modes; `agents`,
       which adds their reports; or `all`, which adds reads. -->
  <!--
  <property>
    <name>ibis.security.authenticate</name>
    <value>changes</value>
  </property>
  -->

  <!-- Whether root and the broker's own user, on its host, need no credential to act as an
       admin or the ResourceManager. -->
  <!--
  <property>
    <name>ibis.security.trust-local-user</name>
    <value>true</value>
  </property>
  -->

  <!-- The broker's certificate and then its chain, in PEM. With one, the broker speaks TLS as
       well as plain HTTP, on the same port. -->
  <!--
  <property>
    <name>ibis.security.tls.certificate-file</name>
    <value></value>
  </property>
  -->

  <!-- That certificate's private key, in PEM, closed to other users. -->
  <!--
  <property>
    <name>ibis.security.tls.key-file</name>
    <value></value>
  </property>
  -->

  <!-- The certificates that vouch for brokers, in PEM. With these, agents, commands, the
       ResourceManager and ApplicationMasters speak only TLS. -->
  <!--
  <property>
    <name>ibis.security.tls.authority-file</name>
    <value></value>
  </property>
  -->

  <!-- Whether the broker refuses plain HTTP. -->
  <!--
  <property>
    <name>ibis.security.tls.required</name>
    <value>false</value>
  </property>
  -->

  <!-- Whether `ibis enable` wires in load-aware placement. Once it is wired, `false` takes a
       node out of it without a restart. -->
  <!--
  <property>
    <name>ibis.placement.enabled</name>
    <value>false</value>
  </property>
  -->

  <!-- Whether a block's first replica stays on the writer's node even while that is far more
       loaded than others. The NameNode reads this as it starts. -->
  <!--
  <property>
    <name>ibis.placement.keep-local</name>
    <value>false</value>
  </property>
  -->

  <!-- `sfq-d2` shares by weight, at a depth that follows the disk's latency. `sfq-d` shares by
       weight at a fixed depth. `fifo` ignores weights, and so do the ordering policies: `to`,
       `to-agg`, `sjf`, `mlf`, `aioli`, `hbrr`, `sw` and `twins`. -->
  <!--
  <property>
    <name>ibis.scheduler.policy</name>
    <value>sfq-d2</value>
  </property>
  -->

  <!-- What merges and sorts a job's scattered and direct calls within its share of a hard disk,
       under `sfq-d2` and `sfq-d`: `none`, `to-agg`, `sjf`, `mlf`, `aioli` or `hbrr`. -->
  <!--
  <property>
    <name>ibis.scheduler.share-order</name>
    <value>aioli</value>
  </property>
  -->

  <!-- How many windows may be at a disk at once, from 1 to 64. It is where `sfq-d2` starts, and
       fixed under every other policy. -->
  <!--
  <property>
    <name>ibis.scheduler.depth</name>
    <value>2</value>
  </property>
  -->

  <!-- The read latency that `sfq-d2` steers for, from `10us` to `10s`. A bare number is
       milliseconds. `auto` learns it for each disk. -->
  <!--
  <property>
    <name>ibis.scheduler.read-reference</name>
    <value>auto</value>
  </property>
  -->

  <!-- The write latency that `sfq-d2` steers for, from `10us` to `10s`. A bare number is
       milliseconds. `auto` learns it for each disk. -->
  <!--
  <property>
    <name>ibis.scheduler.write-reference</name>
    <value>auto</value>
  </property>
  -->

  <!-- How much is read or written back in one turn, from `64k` to `16m`, or `auto`. -->
  <!--
  <property>
    <name>ibis.scheduler.window</name>
    <value>auto</value>
  </property>
  -->

  <!-- How much unwritten data a job may have on one contended disk before its writers wait,
       from `1m` to `4g`, or `auto`. -->
  <!--
  <property>
    <name>ibis.scheduler.dirty-budget</name>
    <value>auto</value>
  </property>
  -->

  <!-- Whether to hold nobody up while a disk is not saturated. `false` keeps two or more
       tenants taking turns even then. -->
  <!--
  <property>
    <name>ibis.scheduler.step-aside</name>
    <value>true</value>
  </property>
  -->

  <!-- Whether a request takes slots by its size, and small ones fill the gaps, as in SFQ(D)+.
       With `false`, each request takes one whole slot. -->
  <!--
  <property>
    <name>ibis.scheduler.slots-by-size</name>
    <value>true</value>
  </property>
  -->

  <!-- Whether NameNodes share their handlers' time by job and queue weight. After a change, run
       `ibis enable` again and restart them. -->
  <!--
  <property>
    <name>ibis.metadata.enabled</name>
    <value>false</value>
  </property>
  -->

</configuration>
