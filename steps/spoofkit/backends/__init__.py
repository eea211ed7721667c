"""What turns features into a score: a GMM, an i-vector system, an SVM or a network.

Each is one file, and `backend_table` names them. `backend` says what such a file must give.
"""

__all__: list[str] = []
