/**
 * What the preload library does with each function of MPI. Its wrappers and the manual's list are generated from this.
 * A function that is not here is refused.
 */

export type CallClass = 'sealed' | 'no data' | 'refused';

/** How a wrapper is written; wrappers.ts has the text of each. `handler` is a function of native/preload/. */
export type Wrapping =
  /** The handler makes an operation, which is run, begun or kept as the function's form demands. */
  | { as: 'operation'; handler: string }
  /** The handler does the call on a communicator that spans hosts. */
  | { as: 'probe'; handler: string }
  /** The handler does the whole call. */
  | { as: 'replacement'; handler: string }
  /** MPI makes a communicator, and the handler gives it a twin in the core. */
  | { as: 'constructor'; handler: string }
  /** MPI does the call, and may have messages of its own left to send afterwards. */
  | { as: 'set-up' }
  /** The job ends unless the call lies within one host, where `handler` or else MPI does it. */
  | { as: 'guard'; handler?: string }
  | { as: 'refusal' }
  | { as: 'none' };

export interface Topic {
  class: CallClass;
  title: string;
  /** Ends the message of a refusal. */
  reason?: string;
  /** Names without `MPI_`, in which `*` stands for any text. Each also covers its large-count form, in `_c`. */
  rows: readonly (readonly [names: string, wrapping: Wrapping])[];
}

type Row = Topic['rows'][number];

const operation = (handler: string, names: string): Row => [names, { as: 'operation', handler }];
const replacement = (handler: string, name: string): Row => [name, { as: 'replacement', handler }];
const construction = (handler: string, names: string): Row => [names, { as: 'constructor', handler }];
const guarded = (names: string, handler?: string): Row => [names, { as: 'guard', handler }];
const untouched = (...lines: string[]): Row => [lines.join(' '), { as: 'none' }];

/** Each with its non-blocking and persistent forms. */
function collective(handler: string, names: string): Row {
  const forms = names.split(' ').flatMap((name) => [name, `I${name.toLowerCase()}`, `${name}_init`]);
  return operation(handler, forms.join(' '));
}

const BETWEEN_HOSTS = 'would cross between hosts in clear';

export const TABLE: readonly Topic[] = [
  {
    class: 'sealed',
    title: 'Messages',
    rows: [
      operation('Send', 'Send Isend Send_init Rsend Irsend Rsend_init'),
      operation('SendSynchronously', 'Ssend Issend Ssend_init'),
      operation('SendBuffered', 'Bsend Ibsend Bsend_init'),
      operation('Receive', 'Recv Irecv Recv_init'),
      operation('SendAndReceive', 'Sendrecv Isendrecv'),
      operation('SendAndReplace', 'Sendrecv_replace Isendrecv_replace'),
      ['Probe Iprobe', { as: 'probe', handler: 'Probe' }],
      ['Mprobe Improbe', { as: 'probe', handler: 'ProbeAndClaim' }],
      operation('ReceiveClaimed', 'Mrecv Imrecv'),
    ],
  },
  {
    class: 'sealed',
    title: 'Requests',
    rows: [
      replacement('Wait', 'Wait'),
      replacement('WaitAll', 'Waitall'),
      replacement('WaitAny', 'Waitany'),
      replacement('WaitSome', 'Waitsome'),
      replacement('Test', 'Test'),
      replacement('TestAll', 'Testall'),
      replacement('TestAny', 'Testany'),
      replacement('TestSome', 'Testsome'),
      replacement('GetStatus', 'Request_get_status'),
      replacement('StartRequest', 'Start'),
      replacement('StartRequests', 'Startall'),
      replacement('CancelRequest', 'Cancel'),
      replacement('FreeRequest', 'Request_free'),
    ],
  },
  {
    class: 'sealed',
    title: 'Collectives',
    rows: [
      collective('Barrier', 'Barrier'),
      collective('Broadcast', 'Bcast'),
      collective('Gather', 'Gather Gatherv'),
      collective('Scatter', 'Scatter Scatterv'),
      collective('Allgather', 'Allgather Allgatherv'),
      collective('Alltoall', 'Alltoall Alltoallv Alltoallw'),
    ],
  },
  {
    class: 'sealed',
    title: 'Reductions',
    rows: [
      collective('Allreduce', 'Allreduce'),
      collective('Reduce', 'Reduce'),
      collective('ReduceScatter', 'Reduce_scatter Reduce_scatter_block'),
      collective('Scan', 'Scan'),
      collective('ExclusiveScan', 'Exscan'),
    ],
  },
  {
    class: 'sealed',
    title: 'Neighbourhoods',
    rows: [
      collective('NeighborAllgather', 'Neighbor_allgather Neighbor_allgatherv'),
      collective('NeighborAlltoall', 'Neighbor_alltoall Neighbor_alltoallv Neighbor_alltoallw'),
    ],
  },

  {
    class: 'no data',
    title: 'Starting and ending',
    rows: [
      replacement('Init', 'Init'),
      replacement('InitThread', 'Init_thread'),
      replacement('Finalize', 'Finalize'),
      untouched('Abort Initialized Finalized Query_thread Is_thread_main Session_finalize Session_get_*'),
    ],
  },
  {
    class: 'no data',
    title: 'Communicators',
    rows: [
      construction('AdoptCopy', 'Comm_dup Comm_dup_with_info Comm_idup Comm_idup_with_info'),
      construction('Adopt', 'Comm_split Comm_split_type Comm_create Intercomm_merge'),
      construction('AdoptByTag', 'Comm_create_group Intercomm_create'),
      replacement('FreeComm', 'Comm_free'),
      replacement('DisconnectComm', 'Comm_disconnect'),
      untouched(
        'Comm_rank Comm_size Comm_compare Comm_group Comm_test_inter Comm_remote_group Comm_remote_size',
        'Comm_get_parent Comm_get_info Comm_set_info Comm_get_name Comm_set_name Group_*',
      ),
    ],
  },
  {
    class: 'no data',
    title: 'Topologies',
    rows: [
      construction('Adopt', 'Cart_create Cart_sub Graph_create Dist_graph_create Dist_graph_create_adjacent'),
      untouched(
        'Cart_coords Cart_get Cart_map Cart_rank Cart_shift Cartdim_get Dims_create Topo_test Graph_get Graph_map',
        'Graph_neighbors Graph_neighbors_count Graphdims_get Dist_graph_neighbors Dist_graph_neighbors_count',
      ),
    ],
  },
  {
    class: 'no data',
    title: 'Datatypes and ops',
    rows: [
      replacement('FreeDatatype', 'Type_free'),
      replacement('FreeOp', 'Op_free'),
      untouched(
        'Type_* Pack Pack_size Pack_external Pack_external_size Unpack Unpack_external Address Get_address Aint_add',
        'Aint_diff Get_count Get_elements Get_elements_x Op_create Op_commutative Reduce_local',
      ),
    ],
  },
  {
    class: 'no data',
    title: "One rank's own access to a file",
    rows: [
      ['File_open', { as: 'set-up' }],
      untouched(
        'File_close File_delete File_get_* File_set_atomicity File_set_info File_set_size File_set_view File_seek',
        'File_preallocate File_sync File_read File_read_at File_iread File_iread_at File_write File_write_at',
        'File_iwrite File_iwrite_at Register_datarep',
      ),
    ],
  },
  {
    class: 'no data',
    title: 'Local bookkeeping',
    rows: [
      replacement('InitTools', 'T_init_thread'),
      untouched(
        'Alloc_mem Free_mem Buffer_attach Buffer_detach Test_cancelled Status_* Grequest_* Info_* Attr_* Keyval_*',
        '*_attr *_keyval *_errhandler Errhandler_* Error_class Error_string Add_error_* *_c2f *_f2c Wtime Wtick',
        'Get_version Get_library_version Get_processor_name Pcontrol T_* *_FN *_FN_NULL *_F90',
        'MPIX_Delete_error_* MPIX_Grequest_* MPIX_Query_*_support MPIX_GPU_query_support',
      ),
    ],
  },

  {
    class: 'refused',
    title: 'One-sided calls',
    reason: `the data of one-sided calls ${BETWEEN_HOSTS}`,
    rows: [
      guarded('Win_* Put Get Accumulate Get_accumulate Fetch_and_op Compare_and_swap Rput Rget Raccumulate'),
      guarded('Rget_accumulate'),
    ],
  },
  {
    class: 'refused',
    title: 'Collective I/O and shared file pointers',
    reason: `the data of collective I/O ${BETWEEN_HOSTS}`,
    rows: [guarded('File_*_all File_*_begin File_*_end File_*_ordered File_*_shared')],
  },
  {
    class: 'refused',
    title: 'Partitioned messages',
    reason: `partitioned messages ${BETWEEN_HOSTS}`,
    // The others need a request from the first two.
    rows: [guarded('Psend_init Precv_init'), untouched('Pready Pready_list Pready_range Parrived')],
  },
  {
    class: 'refused',
    title: 'Spawning',
    reason: 'the new processes would share no key with this job',
    rows: [guarded('Comm_spawn', 'Spawn'), guarded('Comm_spawn_multiple', 'SpawnMultiple')],
  },
  {
    class: 'refused',
    title: 'Sessions and fault tolerance',
    reason: 'only communicators that descend from MPI_Init can be sealed',
    rows: [
      guarded('Session_init Comm_create_from_group Intercomm_create_from_groups'),
      guarded('MPIX_Comm_agree MPIX_Comm_revoke MPIX_Comm_shrink MPIX_Comm_failure_*'),
    ],
  },
  {
    class: 'refused',
    title: 'Other jobs, even on this host',
    reason: 'another job shares no key with this one, and may be on any host',
    rows: [
      ['Open_port Close_port Comm_accept Comm_connect Comm_join Publish_name Unpublish_name', { as: 'refusal' }],
      ['Lookup_name', { as: 'refusal' }],
    ],
  },
  {
    class: 'refused',
    title: "MPICH's tool chain, even on this host",
    reason: 'a QMPI tool could call MPI past the seal',
    rows: [['QMPI_*', { as: 'refusal' }]],
  },
];

/** The full name that a name of the table stands for. */
export const fullName = (name: string): string => (/^(MPIX|QMPI)_/.test(name) ? name : `MPI_${name}`);

export interface Verdict {
  topic: Topic;
  wrapping: Wrapping;
}

const ENTRIES = TABLE.flatMap((topic) =>
  topic.rows.flatMap(([names, wrapping]) =>
    names.split(' ').map((name) => ({ name: fullName(name), topic, wrapping })),
  ),
);

/** What the table says of a function. Its own name counts before a pattern, and an earlier pattern before a later. */
export function classify(name: string): Verdict | undefined {
  // Open MPI 4 has the persistent collectives as extensions.
  const usual = name.replace(/_c$/, '').replace(/^MPIX_(?=\w+_init$)/, 'MPI_');
  const matches = (pattern: string): boolean => new RegExp(`^${pattern.replaceAll('*', '\\w*')}$`).test(usual);
  return ENTRIES.find((entry) => entry.name === usual) ?? ENTRIES.find((entry) => matches(entry.name));
}
