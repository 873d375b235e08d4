using System.Net.Sockets;
using Google.Protobuf;
using Grpc.Core;
using Grpc.Net.Client;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Kdbus.Comparison.Contenders;

/// <summary>Unary calls to Kestrel over a Unix socket: no TLS, no logging, and windows that never hold a payload up.</summary>
internal sealed class GrpcContender() : Contender("gRPC, Unix socket")
{
    // The most that HttpClient allows.
    private const int WindowSize = 16 << 20;

    public override async Task ServeAsync(string folder, Action ready)
    {
        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(new() { ContentRootPath = folder });
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.Limits.Http2.InitialConnectionWindowSize = 2 * WindowSize;
            kestrel.Limits.Http2.InitialStreamWindowSize = WindowSize;
            kestrel.Limits.Http2.MaxFrameSize = 1 << 20;
            kestrel.ListenUnixSocket(SocketPath(folder), listener => listener.Protocols = HttpProtocols.Http2);
        });
        builder.Services.AddSingleton(new Service(new PayloadPattern())).AddGrpc(grpc => grpc.MaxReceiveMessageSize = null);
        await using WebApplication application = builder.Build();
        application.MapGrpcService<Service>();
        await application.StartAsync();
        ready();
        await application.WaitForShutdownAsync();
    }

    public override Task<EchoCall> ConnectAsync(string folder)
    {
        var handler = new SocketsHttpHandler
        {
            UseProxy = false,
            InitialHttp2StreamWindowSize = WindowSize,
            ConnectCallback = async (_, stop) =>
            {
                var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
                await socket.ConnectAsync(new UnixDomainSocketEndPoint(SocketPath(folder)), stop);
                return new NetworkStream(socket, ownsSocket: true);
            },
        };
        var client = new GrpcEcho.GrpcEchoClient(
            GrpcChannel.ForAddress("http://localhost", new() { HttpHandler = handler, MaxReceiveMessageSize = null }));
        var pattern = new PayloadPattern();
        byte[] buffer = new byte[PayloadPattern.MaxSize];
        return Task.FromResult<EchoCall>(async size =>
        {
            pattern.WriteNext(buffer.AsSpan(0, size));
            Blob reply = await client.EchoAsync(new Blob { Content = UnsafeByteOperations.UnsafeWrap(buffer.AsMemory(0, size)) });
            pattern.CheckEcho(reply.Content.Span);
        });
    }

    private static string SocketPath(string folder) => Path.Combine(folder, "grpc");

    private sealed class Service(PayloadPattern pattern) : GrpcEcho.GrpcEchoBase
    {
        public override Task<Blob> Echo(Blob request, ServerCallContext context)
        {
            pattern.CheckNext(request.Content.Span);
            return Task.FromResult(request);
        }
    }
}
