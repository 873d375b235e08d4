using System.Runtime.InteropServices;

namespace Kdbus.Comparison.Iceoryx;

/// <summary>
/// The functions of iceoryx 2.0's C binding that the comparison uses. Those that run for each sample and do not wait skip the
/// runtime's transition to native code, so that iceoryx pays no more than it would in a C program.
/// </summary>
internal static partial class IceoryxBinding
{
    public const string Library = "libiceoryx_binding_c.so.2";

    public enum LogLevel
    {
        Warning = 4,
    }

    public enum AllocationResult
    {
        Success = 8,
    }

    public enum ReceiveResult
    {
        NoChunkAvailable = 1,
        Success = 3,
    }

    public enum WaitSetResult
    {
        Success = 3,
    }

    public enum SubscriberState
    {
        HasData = 0,
    }

    [LibraryImport(Library, EntryPoint = "iox_set_loglevel")]
    public static partial void SetLogLevel(LogLevel level);

    [LibraryImport(Library, EntryPoint = "iox_runtime_init", StringMarshalling = StringMarshalling.Utf8)]
    public static partial void InitRuntime(string name);

    /// <summary>Makes a publisher. The storage is only a placeholder, and null options are the defaults.</summary>
    [LibraryImport(Library, EntryPoint = "iox_pub_init", StringMarshalling = StringMarshalling.Utf8)]
    public static partial nint InitPublisher(out ulong storage, string service, string instance, string topic, nint options);

    [LibraryImport(Library, EntryPoint = "iox_pub_deinit")]
    public static partial void DeinitPublisher(nint publisher);

    [LibraryImport(Library, EntryPoint = "iox_pub_has_subscribers")]
    [return: MarshalAs(UnmanagedType.U1)]
    public static partial bool HasSubscribers(nint publisher);

    [LibraryImport(Library, EntryPoint = "iox_pub_loan_chunk"), SuppressGCTransition]
    public static partial AllocationResult LoanChunk(nint publisher, out nint payload, uint size);

    [LibraryImport(Library, EntryPoint = "iox_pub_publish_chunk"), SuppressGCTransition]
    public static partial void PublishChunk(nint publisher, nint payload);

    [LibraryImport(Library, EntryPoint = "iox_sub_init", StringMarshalling = StringMarshalling.Utf8)]
    public static partial nint InitSubscriber(out ulong storage, string service, string instance, string topic, nint options);

    [LibraryImport(Library, EntryPoint = "iox_sub_deinit")]
    public static partial void DeinitSubscriber(nint subscriber);

    [LibraryImport(Library, EntryPoint = "iox_sub_take_chunk"), SuppressGCTransition]
    public static partial ReceiveResult TakeChunk(nint subscriber, out nint payload);

    [LibraryImport(Library, EntryPoint = "iox_sub_release_chunk"), SuppressGCTransition]
    public static partial void ReleaseChunk(nint subscriber, nint payload);

    [LibraryImport(Library, EntryPoint = "iox_ws_init")]
    public static partial nint InitWaitSet(out ulong storage);

    [LibraryImport(Library, EntryPoint = "iox_ws_deinit")]
    public static partial void DeinitWaitSet(nint waitSet);

    [LibraryImport(Library, EntryPoint = "iox_ws_attach_subscriber_state")]
    public static partial WaitSetResult Attach(nint waitSet, nint subscriber, SubscriberState state, ulong id, nint callback);

    [LibraryImport(Library, EntryPoint = "iox_ws_wait")]
    public static partial ulong Wait(nint waitSet, out nint notification, ulong capacity, out ulong missed);
}
